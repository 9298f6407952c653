package build

import (
	"cmp"
	"crypto/sha256"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/beevik/etree"

	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
)

// gi is the prefix of 3GPP's elements in a group document.
const gi = "mcpttgi:"

// Kind says how a group's calls are set up (TS 24.481 clause 7.2.8).
type Kind string

// The kinds of group.
const (
	Prearranged Kind = "prearranged" // the server invites every affiliated member
	Chat        Kind = "chat"        // members join by themselves
	Broadcast   Kind = "broadcast"   // pre-arranged, with a place in the broadcast hierarchy
)

// Group is the provisioned part of a group document (TS 24.481 clause 7.2).
// Empty and nil fields take their defaults in a new document, and leave what
// is there in an update.
type Group struct {
	ID, Name  string
	Kind      Kind            // default Prearranged
	Services  []mcdoc.Service // default all
	Encrypted *bool           // default true
	Priority  *uint8          // default 0, the lowest
	Rights    map[string]bool // see GroupRights
	Statuses  []string        // MCData enhanced status values, numbered from 0

	Members []Member // added, or updated if present
	Remove  []string // IDs of entries to take out
}

// groupService holds what differs between the services in a group document.
type groupService struct {
	enablers []string
	media    string
	invite   string // element that tells pre-arranged from chat
	duration string // required of a pre-arranged group (clause 7.2.7)
	priority string
	protect  []string
	defaults string
}

const maxDuration = "PT1H"

var groupServices = map[mcdoc.Service]groupService{
	mcdoc.MCPTT: {
		enablers: []string{mcdoc.EnablerMCPTT},
		media:    "mcptt-speech",
		invite:   "on-network-invite-members",
		duration: "on-network-maximum-duration",
		priority: "on-network-group-priority",
		protect:  []string{"protect-media", "protect-floor-control-signalling"},
		defaults: `on-network-hang-timer=PT30S on-network-minimum-number-to-start=1
			on-network-in-progress-emergency-state-cancellation-timeout=PT30M
			on-network-in-progress-imminent-peril-state-cancellation-timeout=PT5M`,
	},
	mcdoc.MCVideo: {
		enablers: []string{mcdoc.EnablerMCVideo},
		media:    "mcvideo-video-media",
		invite:   "mcvideo-on-network-invite-members",
		duration: "mcvideo-on-network-maximum-duration",
		priority: "mcvideo-on-network-group-priority",
		protect:  []string{"mcvideo-protect-media", "mcvideo-protect-transmission-control"},
		defaults: `mcvideo-on-network-minimum-number-to-start=1 on-network-reception-hang-timer=PT30S
			mcvideo-maximum-simultaneous-mcvideo-transmitting-group-members=4
			mcvideo-off-network-maximum-simultaneous-transmissions=4 mcvideo-off-network-maximum-duration=PT1H
			mcvideo-off-network-in-progress-emergency-state-cancellation-timeout=PT30M
			mcvideo-off-network-in-progress-imminent-peril-state-cancellation-timeout=PT5M
			mcvideo-off-network-ProSe-signalling-PPPP=05 mcvideo-off-network-ProSe-media-PPPP=06
			mcvideo-off-network-ProSe-emergency-call-signalling-PPPP=01 mcvideo-off-network-ProSe-emergency-call-media-PPPP=02
			mcvideo-off-network-ProSe-imminent-peril-call-signalling-PPPP=03 mcvideo-off-network-ProSe-imminent-peril-call-media-PPPP=04`,
	},
	mcdoc.MCData: {
		enablers: []string{mcdoc.EnablerMCData + ".sds", mcdoc.EnablerMCData + ".fd", mcdoc.EnablerMCData + ".es"},
		priority: "mcdata-on-network-group-priority",
		protect:  []string{"mcdata-protect-media", "mcdata-protect-transmission-control"},
		defaults: `mcdata-allow-short-data-service=true mcdata-allow-file-distribution=true mcdata-allow-enhanced-status=true
			mcdata-on-network-max-data-size-for-SDS=65535 mcdata-on-network-max-data-size-for-FD=104857600
			mcdata-on-network-max-data-size-auto-recv=1048576`,
	},
}

const statusList = gi + "mcdata-enhanced-status-operational-values"

// DefaultStatuses returns the enhanced status values of a group that states none.
func DefaultStatuses() []string { return []string{"Available", "En route", "On scene", "Unavailable"} }

// NewGroup builds a group document. The rule set comes first among the
// elements of other namespaces, as OMA XDM Group asks.
func NewGroup(g Group) []byte {
	if g.Services == nil {
		g.Services = mcdoc.Services
	}
	list := el("list")
	for _, m := range g.Members {
		add(list, m.entry(g.Services))
	}
	actions := el("cp:actions")
	for _, r := range GroupRights() {
		granted, stated := g.Rights[r.Name]
		if r.appliesTo(g.Services) {
			add(actions, truth(groupAction(r.Name), granted || !stated))
		}
	}
	supported := el("oxe:supported-services")
	service := el("list-service",
		english(leaf("display-name", cmp.Or(g.Name, g.ID))),
		list,
		el("cp:ruleset", membersRule("members", actions)),
		supported,
		when(g.Kind == Broadcast, broadcastLevel()))
	for _, s := range kindServices(g.Services) {
		add(service, truth(gi+groupServices[s].invite, g.Kind != Chat), leaf(gi+groupServices[s].duration, maxDuration))
	}
	for _, s := range g.Services {
		add(supported, enablers(s)...)
		add(service, g.settings(s)...)
		add(service, serviceDefaults(s, g.ID)...)
	}
	return document(el("group", attr(service, "uri", g.ID)), mcdoc.NSListService, "rl", "cp", "oxe", "mcpttgi")
}

func membersRule(id string, actions *etree.Element) *etree.Element {
	return attr(el("cp:rule", el("cp:conditions", el("is-list-member")), actions), "id", id)
}

func broadcastLevel() *etree.Element { return number(gi+"level-within-group-hierarchy", 1) }

// kindServices returns the services whose elements state a group's kind.
// MCData has none of its own, so MCPTT's are always written.
func kindServices(services []mcdoc.Service) []mcdoc.Service {
	if slices.Contains(services, mcdoc.MCVideo) {
		return []mcdoc.Service{mcdoc.MCPTT, mcdoc.MCVideo}
	}
	return []mcdoc.Service{mcdoc.MCPTT}
}

func enablers(service mcdoc.Service) []*etree.Element {
	var list []*etree.Element
	for _, enabler := range groupServices[service].enablers {
		e := attr(el("oxe:service"), "enabler", enabler)
		media := groupServices[service].media
		if media != "" {
			add(e, el("oxe:group-media", el(gi+media)))
		}
		list = append(list, e)
	}
	return list
}

// settings returns g's priority, protection and statuses for a service that
// the group takes up.
func (g Group) settings(service mcdoc.Service) []*etree.Element {
	names := groupServices[service]
	list := []*etree.Element{number(gi+names.priority, *cmp.Or(g.Priority, new(uint8)))}
	for _, name := range names.protect {
		list = append(list, truth(gi+name, g.Encrypted == nil || *g.Encrypted))
	}
	if service != mcdoc.MCData {
		return list
	}
	if g.Statuses == nil {
		return append(list, statuses(DefaultStatuses()))
	}
	return append(list, statuses(g.Statuses))
}

func statuses(texts []string) *etree.Element {
	list := el(statusList)
	for id, text := range texts {
		inEnglish := func(name string) *etree.Element {
			return el(gi+name, leaf(gi+"langType", "en"), leaf(gi+"langText", text))
		}
		add(list, el(gi+"status", leaf(gi+"id", strconv.Itoa(id)), inEnglish("shortText"), inEnglish("description")))
	}
	return list
}

// serviceDefaults returns the working values that are written once, when a
// group takes up a service.
func serviceDefaults(service mcdoc.Service, group string) []*etree.Element {
	list := leaves(groupServices[service].defaults)
	codec := func(element, name string) *etree.Element { return el(element, attr(el(gi+"encoding"), "name", name)) }
	switch service {
	case mcdoc.MCPTT:
		list = append(list, codec("preferred-voice-encodings", "AMR-WB"))
	case mcdoc.MCVideo:
		sum := sha256.Sum256([]byte(group))
		multicast := netip.AddrFrom4([4]byte{239, 192, sum[0], sum[1]}) // organisation-local scope, RFC 2365
		list = append(list,
			codec("mcvideo-preferred-audio-encodings", "AMR-WB"), codec("mcvideo-preferred-video-encodings", "H264"),
			leaf("off-network-ProSe-layer-2-group-id", derivedID(group, 3)),
			leaf("off-network-IP-multicast-address", multicast.String()),
			leaf("off-network-PDN-type", "IPv4"))
	case mcdoc.MCData:
	}
	for _, e := range list {
		e.Space = strings.TrimSuffix(gi, ":")
	}
	return list
}
