package auth

import (
	"encoding/json"
	"sync"
	"time"
)

// FeedPath is where the IdMS tells the core's services, which authenticate as
// OAuth clients with HTTP Basic, what they must know to judge its tokens.
//
// With ?after=SERIAL the answer is a [Feed] of the later notices; without, or
// if the IdMS does not know that serial, of all. Adding &wait=true holds the
// answer for up to FeedWait while there is nothing new. For POST, see [Login].
const FeedPath = "/idms/feed"

// FeedWait is short, so that a connection that died silently is soon noticed.
const FeedWait = 3 * time.Second

// A Feed is one answer at FeedPath.
type Feed struct {
	// Serial rises with every notice and every change of keys.
	Serial int64 `json:"serial"`
	// Complete means that Notices replaces all that the reader holds.
	Complete bool            `json:"complete,omitempty"`
	Notices  []Notice        `json:"notices"`
	Keys     json.RawMessage `json:"keys"` // the JWK set
}

// A Kind says what a notice names.
type Kind string

// The kinds of notice.
const (
	KindSubject  Kind = "subject"  // tokens with this sub and a generation below the serial are revoked
	KindSession  Kind = "session"  // tokens with this sid are revoked
	KindDisabled Kind = "disabled" // this service ID's account is disabled or deleted
	KindServer   Kind = "server"   // this identity is an MC server's
	KindIdentity Kind = "identity" // an MC server holds keys for this further identity
)

// A Notice is one fact. It replaces any earlier one of its kind and name.
type Notice struct {
	Kind   Kind   `json:"kind"`
	Name   string `json:"name"`
	Serial int64  `json:"serial"`
	// Lifted means that the fact no longer holds.
	Lifted bool `json:"lifted,omitempty"`
	// Expires, if set, is when the fact stops mattering.
	Expires time.Time `json:"expires,omitzero"`
}

// ID is the same for notices that replace each other.
func (n Notice) ID() string { return string(n.Kind) + "/" + n.Name }

// Expired reports whether the notice may be forgotten.
func (n Notice) Expired(now time.Time) bool { return !n.Expires.IsZero() && now.After(n.Expires) }

type topic struct {
	kind Kind
	name string
}

// state is the notices in force.
type state struct {
	mu      sync.RWMutex
	notices map[topic]Notice
	serial  int64 // of the last feed taken in
}

func (s *state) has(kind Kind, name string) bool {
	s.mu.RLock()
	defer s.mu.RUnlock()
	_, ok := s.notices[topic{kind, name}]
	return ok
}

func (s *state) revoked(c *Caller) bool {
	s.mu.RLock()
	defer s.mu.RUnlock()
	_, ended := s.notices[topic{KindSession, c.Session}]
	return ended || c.Generation < s.notices[topic{KindSubject, c.Subject}].Serial
}

// generation returns that of the tokens that the IdMS now issues to a subject.
func (s *state) generation(subject string) int64 {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.notices[topic{KindSubject, subject}].Serial
}

func (s *state) names(kind Kind) (names []string, serial int64) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	for t := range s.notices {
		if t.kind == kind {
			names = append(names, t.name)
		}
	}
	return names, s.serial
}

// apply takes in a feed and returns what that changed. A notice that is
// dropped comes back as lifted.
func (s *state) apply(f *Feed, now time.Time) (changed []Notice) {
	news := make(map[topic]Notice, len(f.Notices))
	for _, n := range f.Notices {
		news[topic{n.Kind, n.Name}] = n
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.serial = f.Serial
	for t, old := range s.notices {
		if _, kept := news[t]; !kept && (f.Complete || old.Expired(now)) {
			old.Lifted = true
			news[t] = old
		}
	}
	for t, n := range news {
		old, held := s.notices[t]
		switch {
		case n.Lifted && held:
			delete(s.notices, t)
		case !n.Lifted && (!held || old.Serial != n.Serial):
			s.notices[t] = n
		default:
			continue
		}
		changed = append(changed, n)
	}
	return changed
}
