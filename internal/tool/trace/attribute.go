package trace

import (
	"cmp"
	"net"
	"slices"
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
		if e.Handset = e.Who; e.Internal {
			e.Handset = Internal
		} else if e.Protocol != admin.ProtocolLab {
			exchanges = append(exchanges, e)
		}
	}
	followDialogs(exchanges)
	backward := slices.Clone(exchanges)
	slices.Reverse(backward)

	followTokens(exchanges)
	inherit(backward, byUE)
	inherit(backward, byConnection)
	inherit(exchanges, byConnection)
	inherit(backward, byHost)
	inherit(exchanges, byUE)
	for _, e := range exchanges {
		e.Handset = cmp.Or(e.Handset, e.ueID)
	}
	inherit(exchanges, byConnection)
	inherit(exchanges, byHost)
	for _, e := range exchanges {
		e.Handset = cmp.Or(e.Handset, host(e.Peer), "unknown")
	}
}

// A link returns what an entry may have in common with its handset's others, or "".
type link func(*Entry) string

func byUE(e *Entry) string { return e.ueID }

func byConnection(e *Entry) string {
	if e.Peer == host(e.Peer) {
		return "" // behind the proxy
	}
	return string(e.Service) + " " + e.Peer
}

// byHost links only the start of a switch-on: many handsets may share a host.
func byHost(e *Entry) string {
	if e.Step == "" || e.Step.Number() > ue.StepIdentityKeys.Number() {
		return ""
	}
	return host(e.Peer)
}

// inherit gives each entry without a handset that of the last entry before it,
// in the order given, with the same link.
func inherit(entries []*Entry, by link) {
	neighbours := map[string]*Entry{}
	for _, e := range entries {
		key := by(e)
		if n := neighbours[key]; key != "" && n != nil && e.Handset == "" && oneSwitchOn(e, n) {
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
	case b.action == getInitialConfig:
		return a.ueID == b.ueID
	case b.action == discover || b.action == askToLogIn:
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
		if before := last[key]; before != nil && key != "" && e.Handset == "" &&
			(e.action == discover && before.action == redeemCode || e.action == getSigningKeys) {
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
		if e.dialog != "" && len(e.documents) > 0 {
			steps[e.dialog] = e.Step
		}
	}
	for _, e := range entries {
		if len(e.documents) == 0 {
			e.Step = cmp.Or(steps[e.dialog], e.Step)
		}
	}
}

func host(peer string) string {
	if h, _, err := net.SplitHostPort(peer); err == nil {
		return h
	}
	return peer
}
