package fault

import (
	"cmp"
	"net/netip"
	"regexp"
	"slices"
	"strings"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/tool/ue"
)

// A target is an exchange that a fault might strike. What is not known of it is zero.
type target struct {
	service admin.Service
	subject string // what FaultRequest.Match looks in
	who     string
	address netip.Addr
	ueID    string
	tokenID string // the jti of its access token
	// simulated says that ueID is that of mcx ue, and so stands for a login.
	simulated bool
}

// fits reports whether the fault is meant for t. Injector.mu is held.
func (f *fault) fits(t target) bool {
	if f.Service != "" && f.Service != t.service || !strings.Contains(t.subject, f.Match) {
		return false
	}
	if f.Kind == RefusedToken && (t.tokenID == "" || f.tokenID != "" && f.tokenID != t.tokenID) {
		return false
	}
	return f.selects(t)
}

// selects goes by the surest thing that both the fault and the exchange name:
// the user, then the UE ID, then the address.
func (f *fault) selects(t target) bool {
	switch {
	case f.User != "" && t.who != "":
		return slices.Contains(f.names, t.who)
	case f.User != "" && t.simulated:
		return slices.ContainsFunc(f.names, func(name string) bool { return ue.InstanceID(name) == t.ueID })
	case f.UEID != "" && t.ueID != "":
		return strings.EqualFold(f.UEID, t.ueID)
	}
	return t.address.IsValid() && (f.source.Contains(t.address) || f.ueAddress == t.address)
}

// handset returns the name of the timeline in which the fault is shown.
func (f *fault) handset() string {
	if len(f.names) > 0 {
		return f.names[0]
	}
	return cmp.Or(f.UEID, f.Source)
}

// locate notes where a UE is. Only a few requests name a UE ID, so a fault for
// one strikes the others by their address.
func (in *Injector) locate(t target) {
	if t.ueID == "" || !t.address.IsValid() {
		return
	}
	in.mu.Lock()
	defer in.mu.Unlock()
	for _, f := range in.faults {
		if strings.EqualFold(f.UEID, t.ueID) {
			f.ueAddress = t.address
		} else if f.ueAddress == t.address {
			f.ueAddress = netip.Addr{} // Another UE has the address now.
		}
	}
}

// as returns the target with its user. The administrator and the services are
// struck only by name, so that no fault for an address can lock them out.
func (in *Injector) as(t target, who string) target {
	t.who = who
	cfg := in.folder.Config
	own := who == config.AdminClientID || who == cfg.CMS.PSI || who == cfg.GMS.PSI || who == cfg.IMSIdentity()
	for _, client := range cfg.IdMS.ServiceClients {
		own = own || who == client.ClientID
	}
	if own && who != "" {
		t.address, t.ueID = netip.Addr{}, ""
	}
	return t
}

var ueIDPattern = regexp.MustCompile(`(?i)urn:(?:uuid|gsma):[\w:.-]+`)

// ueIDIn returns the UE ID in a document's path or in a Contact, or "".
func ueIDIn(text string) string { return ueIDPattern.FindString(text) }

// addressOf reads an address with or without a port.
func addressOf(peer string) netip.Addr {
	withPort, err := netip.ParseAddrPort(peer)
	if err == nil {
		return withPort.Addr().Unmap().WithZone("")
	}
	bare, _ := netip.ParseAddr(peer) // An invalid address fits no fault.
	return bare.Unmap().WithZone("")
}
