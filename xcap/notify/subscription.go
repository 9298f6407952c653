package notify

import (
	"net/netip"
	"net/url"
	"strings"
	"sync"
	"time"

	"github.com/mcxcore/mcxcore/internal/sipnet"
	"github.com/mcxcore/mcxcore/xcap"
)

// A phase is where a subscription stands on the way to its next NOTIFY.
type phase uint8

const (
	idle    phase = iota
	held          // a timer will wake it
	queued        // waits for its turn to be rendered
	sending       // a goroutine is rendering or sending its NOTIFY
)

// A subscription is the notifier's side of one dialog. At rest it has neither a
// goroutine nor a timer, and its fields are ordered to waste no space.
type subscription struct {
	id string // our tag

	// work is held while a refresh is handled or a NOTIFY composed, and is taken
	// before Notifier.mu. It guards the fields down to terms.
	work       sync.Mutex
	remoteCSeq uint32
	cseq       uint32 // of the last NOTIFY
	reserved   uint32 // the Store knows that no higher CSeq has been sent
	stored     bool
	fetch      bool // it is never filed, and ends once the state has been sent
	parts      parts

	// Both locks are needed to write these, and either to read them.
	terms
	entries []*entry

	// Notifier.mu guards the rest.
	byCaller  link[subscription]
	size      int           // as it counts against maxAccountBytes
	position  int           // in Notifier.expiries
	notBefore time.Duration // of Notifier.uptime
	opening   *opening      // owed for a SUBSCRIBE
	ending    Reason        // the next NOTIFY is the last
	answering int32         // SUBSCRIBEs whose response must go out first
	phase     phase
	dirty     bool // at least one entry has changed
	full      bool // the next NOTIFY repeats the whole state
	probed    bool // it has been probed since its last SUBSCRIBE
	retrying  bool // a timer will have the list read again
	gone      bool
	failures  uint8 // NOTIFYs refused in a row
	retries   uint8 // lookups failed in a row
}

// terms are what the last SUBSCRIBE settled. Their fields are exported for the
// record in a Store.
type terms struct {
	leg
	Event  string      `json:"event"` // the header field of our NOTIFYs
	Mode   Processing  `json:"mode,omitempty"`
	Caller xcap.Caller `json:"caller"`
	State  []byte      `json:"state,omitempty"`
	// Origin and Unlimited are the Grant's.
	Origin    string         `json:"origin,omitempty"`
	Unlimited bool           `json:"unlimited,omitempty"`
	Expires   time.Time      `json:"expires"`
	Peer      netip.AddrPort `json:"peer"`
	// Own is the address of ours that Peer sent a datagram to, if we have several.
	Own netip.Addr `json:"own,omitzero"`
	// Via is Peer's transport, and Direct whether NOTIFYs are to go back that way.
	Via    sipnet.Transport `json:"via,omitempty"`
	Direct bool             `json:"direct,omitempty"`
	SIPS   bool             `json:"sips,omitempty"` // our Contact must be a SIPS URI (RFC 3261 §12.1.1)
}

// account returns the name under which the subscription counts, or "".
func (t *terms) account() string {
	if t.Caller.ID == "" && t.Origin != "" {
		return "the anonymous sender " + t.Origin
	}
	return t.Caller.ID
}

// An opening is the NOTIFY that a SUBSCRIBE is owed.
type opening struct {
	listings []xcap.Listing // one for each entry, as read for the SUBSCRIBE
	bodiless bool           // the subscriber holds this state already
}

// An entry is one URI of a subscription's list, or a member of a large collection.
type entry struct {
	sub *subscription
	uri string
	// large is the collection that the entry stands for or is a member of, or
	// nil. Both locks are needed to write it.
	large *collection

	links    []link[entry] // guarded by Notifier.mu
	told     []sighting    // what the subscriber knows of; guarded by sub.work
	verdict  verdict       // guarded by sub.work
	unlisted bool          // a member that has left its collection; guarded by sub.work
	member   bool
	dirty    bool // to be read again; guarded by Notifier.mu
}

// A sighting is a document or node that a subscriber has been told of.
type sighting struct {
	Member string `json:"member,omitempty"` // path, if in a collection
	ETag   string `json:"etag"`
	Kind   kind   `json:"kind,omitempty"`
	owed   bool   // a whole state is being sent, and has yet to mention it
	digest uint64 // of a node's content; 0 if it is absent from its document
}

// A kind is stored as its number, so new ones go last.
type kind uint8

const (
	documentKind kind = iota
	elementKind
	attributeKind
)

func (s *subscription) snapshot() Subscription {
	return Subscription{
		ID: s.id, Caller: s.Caller, State: s.State, Entries: uris(s.entries), Contact: s.Target, Expires: s.Expires,
	}
}

func uris(entries []*entry) []string {
	list := make([]string, len(entries))
	for i, e := range entries {
		list[i] = e.uri
	}
	return list
}

// relist returns the entries of a new list. Those that were in the old one keep
// their identity, and with it what the subscriber has been told.
// A collection that is named twice, in whatever spelling, counts once.
func (s *subscription) relist(list []string, root string) []*entry {
	known := make(map[string]*entry, len(s.entries))
	for _, e := range s.entries {
		known[e.uri] = e
	}
	entries := make([]*entry, 0, len(list))
	taken := make(map[string]bool, len(list))
	for _, uri := range list {
		name := entryName(uri, root)
		if taken[name] {
			continue
		}
		taken[name] = true
		e, ok := known[uri]
		if !ok {
			e = &entry{sub: s, uri: uri}
		}
		entries = append(entries, e)
	}
	return entries
}

// entryName is the same for all spellings of one collection below the XCAP root.
// For any other entry it is the URI, which a NOTIFY has to repeat as it is.
func entryName(uri, root string) string {
	path, _, _ := strings.Cut(uri, "?")
	path, err := url.PathUnescape(pathOf(path))
	if err != nil || path != "" && !strings.HasSuffix(path, "/") {
		return uri
	}
	return strings.TrimPrefix(strings.TrimPrefix(path, strings.TrimSuffix(pathOf(root), "/")), "/")
}

// pathOf removes the scheme and authority of an absolute URI.
func pathOf(uri string) string {
	scheme, rest, absolute := strings.Cut(uri, "://")
	if !absolute || strings.Contains(scheme, "/") {
		return uri
	}
	_, path, _ := strings.Cut(rest, "/")
	return "/" + path
}

// expiries is a heap of subscriptions, the first to lapse on top.
type expiries []*subscription

func (h expiries) Len() int           { return len(h) }
func (h expiries) Less(i, j int) bool { return h[i].Expires.Before(h[j].Expires) }

func (h expiries) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].position, h[j].position = i, j
}

func (h *expiries) Push(x any) {
	s := x.(*subscription)
	s.position = len(*h)
	*h = append(*h, s)
}

func (h *expiries) Pop() any {
	last := len(*h) - 1
	s := (*h)[last]
	(*h)[last], *h, s.position = nil, (*h)[:last], -1
	return s
}

// leg names the SIP dialog apart from the subscriber's Dialog.
type leg = sipnet.Dialog
