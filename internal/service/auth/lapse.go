package auth

import (
	"context"
	"fmt"
	"hash/maphash"
	"maps"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/store"
	"github.com/mcxcore/mcxcore/oidc"
)

// MaxLogins is the most logins that one POST to FeedPath may ask about.
const MaxLogins = 1000

// A SUBSCRIBE must not wait long for an IdMS that has hung, but a batch needs
// time for the IdMS to read each session from its database.
const (
	askTimeout         = 2 * time.Second
	askTimeoutPerLogin = 25 * time.Millisecond
)

// A Login is what a token claimed about its session. A POST of a list of them
// to FeedPath is answered with a list of times: when each session ends unless
// it is refreshed, or the zero time if it is over or is not that user's.
type Login struct {
	Session string          `json:"session"`
	Subject string          `json:"subject"`
	IDs     oidc.ServiceIDs `json:"ids"`
}

// Lapsed reports, for each caller that was admitted earlier, whether its access
// has ended. It serves those who keep a caller beyond its token, as a SIP dialog
// does whose refreshes carry none.
//
//   - A user who logged in keeps access for as long as the session lasts. The
//     IdMS is asked once the token has expired, or its key is no longer published.
//     While the IdMS cannot be reached, access continues.
//   - A user's token that was minted, or is another provider's, has no session to
//     ask about. It counts for idms.refresh_token_lifetime past its expiry.
//   - An administrator's access ends with the token.
//   - A server's lasts while the server is listed.
//
// A minted or an administrator's token also lapses with its signing key.
func (g *Guard) Lapsed(ctx context.Context, callers ...*Caller) []bool {
	lapsed, now := make([]bool, len(callers)), g.now()
	var undecided []int
	for i, c := range callers {
		var decided bool
		lapsed[i], decided = g.lapsedLocally(c, now)
		if !decided && !g.sessions.lasts(c.login(), now) {
			undecided = append(undecided, i)
		}
	}
	for batch := range slices.Chunk(undecided, MaxLogins) {
		logins := make([]Login, len(batch))
		for j, i := range batch {
			logins[j] = callers[i].login()
		}
		ends, err := g.own.sessionEnds(ctx, logins)
		if err != nil { // the follower logs an outage, and announces a change when it ends
			break
		}
		for j, i := range batch {
			lapsed[i] = !ends[j].After(now)
			g.sessions.remember(logins[j], ends[j], now)
		}
	}
	return lapsed
}

func (c *Caller) login() Login { return Login{Session: c.Session, Subject: c.Subject, IDs: c.IDs} }

// lapsedLocally decides all cases that need no answer from the IdMS.
func (g *Guard) lapsedLocally(c *Caller, now time.Time) (lapsed, decided bool) {
	if g.Withdrawn(c) {
		return true, true
	}
	if c.Asserted || c.Anonymous() {
		return false, true
	}
	token := c.Token
	if token == (TokenLife{}) {
		token = g.assumedLife
	}
	expiry := time.Unix(token.Expires, 0)
	keyGone := c.Provider == "" && !g.own.publishes(token.Key)
	switch {
	case c.Admin:
		return keyGone || now.After(expiry), true
	case c.Server != "":
		return keyGone && !g.isCurrentServer(c), true
	case c.Provider != "" || c.ClientID == config.AdminClientID:
		return keyGone || now.After(expiry.Add(g.config.IdMS.RefreshLifetime)), true
	default:
		return false, !keyGone && now.Before(expiry)
	}
}

// isCurrentServer reports whether the IdMS would issue the same claims today. A
// token forged with a leaked key could name any server and any generation.
func (g *Guard) isCurrentServer(c *Caller) bool {
	return g.IsServerIdentity(c.Server) && c.Generation == g.own.state.generation(c.Subject)
}

// assumedLives holds one record: the TokenLife of callers that were stored
// before callers had one.
const assumedLives store.Table[TokenLife] = "auth/assumed-life"

// loadAssumedLife treats such callers as admitted when this record was made, with
// the key that signed then. So an upgrade ends no dialog, and none lasts for good.
func (g *Guard) loadAssumedLife(ctx context.Context, s store.Store) error {
	var found bool
	load := func(r store.Reader) (err error) {
		g.assumedLife, found, err = assumedLives.Get(r, "")
		return err
	}
	if err := s.View(ctx, load); err != nil || found {
		return err
	}
	return s.Update(ctx, func(tx store.Tx) error {
		if err := load(tx); err != nil || found {
			return err
		}
		g.assumedLife = TokenLife{Key: g.own.signingKey(), Expires: g.now().Add(g.config.IdMS.AccessLifetime).Unix()}
		return assumedLives.Put(tx, "", g.assumedLife)
	})
}

// sessionEnds asks the IdMS about logins.
func (f *follower) sessionEnds(ctx context.Context, logins []Login) ([]time.Time, error) {
	if f.serial.Load() == 0 {
		return nil, errNoContact
	}
	var ends []time.Time
	timeout := askTimeout + time.Duration(len(logins))*askTimeoutPerLogin
	if err := f.call(ctx, http.MethodPost, "", logins, &ends, timeout); err != nil {
		return nil, err
	}
	if len(ends) != len(logins) {
		return nil, fmt.Errorf("the IdMS answered for %d of %d sessions", len(ends), len(logins))
	}
	return ends, nil
}

// A sessionCache remembers until when the IdMS has said that sessions last. It
// is keyed by a seeded hash, so that an entry takes 16 bytes.
type sessionCache struct {
	seed maphash.Seed

	mu      sync.Mutex
	ends    map[uint64]int64 // Unix seconds
	sweepAt int              // the size at which past entries are next dropped
}

func newSessionCache() *sessionCache {
	return &sessionCache{seed: maphash.MakeSeed(), ends: map[uint64]int64{}}
}

func (s *sessionCache) lasts(l Login, now time.Time) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return now.Unix() < s.ends[maphash.Comparable(s.seed, l)]
}

func (s *sessionCache) remember(l Login, end, now time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.ends[maphash.Comparable(s.seed, l)] = end.Unix()
	if len(s.ends) > s.sweepAt {
		maps.DeleteFunc(s.ends, func(_ uint64, end int64) bool { return end <= now.Unix() })
		s.sweepAt = 2 * len(s.ends)
	}
}
