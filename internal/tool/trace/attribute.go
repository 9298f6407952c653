package trace

import (
	"cmp"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/tool/ue"
)

// maxGap is how far apart two exchanges of one switch-on may lie. A person
// has to type a password between them.
const maxGap = 5 * time.Minute

// attribute gives each entry its Handset. Before a login, exchanges carry no
// identity, so they take that of a neighbour: by the surest link first.
func attribute(entries []Entry) {
	var exchanges []*Entry
	for i := range entries {
		e := &entries[i]
		e.Handset = e.Who
		if e.Internal {
			e.Handset = Internal
		} else if e.Protocol != admin.ProtocolLab {
			exchanges = append(exchanges, e)
		}
	}
	resolveLogins(exchanges)
	followDialogs(exchanges)
	backward := slices.Clone(exchanges)
	slices.Reverse(backward)

	followTokens(exchanges)
	inherit(backward, byDialog)
	inherit(exchanges, byDialog)
	inherit(backward, byUE)
	inherit(backward, byConnection)
	inherit(exchanges, byConnection)
	inherit(backward, byHost)
	inherit(exchanges, byUE)
	for _, e := range exchanges {
		e.Handset = cmp.Or(e.Handset, e.UEID)
	}
	inherit(exchanges, byConnection)
	inherit(exchanges, byHost)
	for _, e := range exchanges {
		e.Handset = cmp.Or(e.Handset, Host(e.Peer), "unknown")
	}
}

// resolveLogins replaces the login by which the IMS knows a handset until it is
// authorised: with the service ID that its connection then has, or that a login
// usually has.
func resolveLogins(entries []*Entry) {
	isLogin := func(e *Entry) bool { return e.Service == admin.IMS && e.Who != "" && !strings.Contains(e.Who, ":") }
	ofConnection, ofName := map[string]string{}, map[string]string{}
	for _, e := range entries {
		user, _, isID := strings.Cut(strings.TrimPrefix(e.Who, "sip:"), "@")
		if isID && !isLogin(e) {
			ofConnection[byConnection(e)], ofName[user] = e.Who, e.Who
		}
	}
	for _, e := range entries {
		if isLogin(e) {
			e.Handset = cmp.Or(ofName[e.Who], ofConnection[byConnection(e)], e.Who)
		}
	}
}

// A link returns what an entry may have in common with its handset's others, or "".
type link func(*Entry) string

func byDialog(e *Entry) string { return e.Dialog }

func byUE(e *Entry) string { return e.UEID }

func byConnection(e *Entry) string {
	if e.Peer == Host(e.Peer) {
		return "" // behind the proxy
	}
	return string(e.Service) + " " + e.Peer
}

// byHost links only the start of a switch-on: many handsets may share a host.
func byHost(e *Entry) string {
	if e.Step == "" || e.Step.Number() > ue.StepIdentityKeys.Number() && e.Step != ue.StepRegistration {
		return ""
	}
	return Host(e.Peer)
}

// inherit gives each entry without a handset that of the last entry before it,
// in the order given, with the same link.
func inherit(entries []*Entry, by link) {
	neighbours := map[string]*Entry{}
	for _, e := range entries {
		key := by(e)
		n := neighbours[key]
		if key != "" && n != nil && e.Handset == "" && oneSwitchOn(e, n) {
			e.Handset = n.Handset
		}
		neighbours[key] = e
	}
}

// oneSwitchOn reports whether two neighbours can belong together. They cannot if
// the later one starts a switch-on for a UE that the earlier one does not name,
// or starts a login after the earlier one has got further.
func oneSwitchOn(a, b *Entry) bool {
	if a.Time.After(b.Time) {
		a, b = b, a
	}
	switch {
	case b.Time.Sub(a.Time) > maxGap:
		return false
	case b.Action == GetInitialConfig:
		return a.UEID == b.UEID
	case b.Action == Discover || b.Action == AskToLogIn:
		return a.Who == ""
	}
	return true
}

// followTokens keeps the requests with which a client checks its ID token from
// being taken for the start of the next login.
func followTokens(entries []*Entry) {
	last := map[string]*Entry{}
	for _, e := range entries {
		key := byConnection(e)
		before := last[key]
		if before != nil && key != "" && e.Handset == "" &&
			(e.Action == Discover && before.Action == RedeemCode || e.Action == GetSigningKeys) {
			e.Handset = before.Handset
		}
		last[key] = e
	}
}

// followDialogs gives a message that names no documents, or hides them, the step
// of another in its dialog.
func followDialogs(entries []*Entry) {
	steps := map[string]ue.Step{}
	for _, e := range entries {
		if e.Dialog != "" && len(e.Documents) > 0 {
			steps[e.Dialog] = e.Step
		}
	}
	for _, e := range entries {
		if len(e.Documents) == 0 && e.Service != admin.IMS {
			e.Step = cmp.Or(steps[e.Dialog], e.Step)
		}
	}
}

// Host returns the address of an entry's Peer without its port.
func Host(peer string) string {
	h, _, err := net.SplitHostPort(peer)
	if err != nil {
		return peer
	}
	return h
}
