package ims

import (
	"cmp"
	"context"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/emiago/sipgo/sip"
	lru "github.com/hashicorp/golang-lru/v2"
	"golang.org/x/time/rate"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/lab/sipserver"
	"github.com/mcxcore/mcxcore/internal/mc/mcid"
	"github.com/mcxcore/mcxcore/internal/mc/sipauth"
	"github.com/mcxcore/mcxcore/internal/service/exchange"
	"github.com/mcxcore/mcxcore/internal/sipnet"
)

const (
	digestRule = "RFC 3261 22.4"
	// A challenge waits for challengeTime, among at most maxChallenges. A handset
	// whose challenge has been forgotten just gets another.
	challengeTime = 5 * time.Minute
	maxChallenges = 1 << 16
	// One address may try guessBurst wrong passwords for an account, and then one a second.
	guessBurst = 20
)

// A challenge is a nonce that was sent to one address for one account.
type challenge struct {
	nonce, credentials string
	addr               netip.Addr
	res                []byte // for AKA
	sqn                sipauth.SQN
	sent               time.Time
	count              uint64 // the highest nc so far; challenges.mu guards it
}

type guesser struct {
	login string
	addr  netip.Addr
}

// challenges holds what authentication remembers between requests.
type challenges struct {
	waiting *lru.Cache[string, *challenge]
	guesses *lru.Cache[guesser, *rate.Limiter]
	// sequence holds the last SQN sent, by an account's version. Only one that was
	// answered is stored, so that a stranger's REGISTER causes no write.
	sequence *lru.Cache[string, sipauth.SQN]

	mu sync.Mutex
}

func newChallenges() *challenges {
	c := new(challenges)
	// These fail only for a size below 1.
	c.waiting, _ = lru.New[string, *challenge](maxChallenges)
	c.guesses, _ = lru.New[guesser, *rate.Limiter](maxChallenges)
	c.sequence, _ = lru.New[string, sipauth.SQN](maxChallenges)
	return c
}

// authenticate fills in how want's identity is proved. It returns the challenge
// that was answered, or else a 401 with a new one.
func (s *Service) authenticate(ctx context.Context, r *sipserver.Request, want *registration) (*challenge, *sip.Response, error) {
	thirdParty, err := s.readThirdParty(r, want)
	if thirdParty || err != nil {
		return nil, nil, err
	}
	if s.isServer(want.IMPU) {
		return nil, nil, sipserver.Refuse(sip.StatusForbidden, registerRule, "%s is the identity of a server, under which no handset can register", want.IMPU)
	}
	a, err := s.accountOf(ctx, want.IMPU)
	if err != nil {
		return nil, nil, err
	}
	if a == nil {
		return nil, nil, s.admitOpenly(ctx, want)
	}
	exchange.Identify(ctx, a.Login)
	want.Auth, want.Login, want.Credentials = a.Auth, a.Login, a.Version
	secret, err := s.env.Vault.Open(a.label(), a.Secret)
	if err != nil {
		return nil, nil, err
	}
	t := &attempt{Service: s, r: r, account: a, secret: secret, answer: answerIn(r)}
	return t.check(ctx, want)
}

func (s *Service) admitOpenly(ctx context.Context, want *registration) error {
	const advice = "give its user sip credentials in the roster or the console"
	if !s.settings.Open {
		return sipserver.Refuse(sip.StatusForbidden, registerRule, "no user has the public identity %s; %s, or set ims.open", want.IMPU, advice)
	}
	want.Auth = admin.SIPAuthNone
	if want.lifetime == 0 {
		return nil
	}
	exchange.Finding(ctx, openRule, "no user has the public identity "+want.IMPU+", so it registers unchallenged; to test authentication, "+advice)
	return nil
}

// openRule marks the finding that an identity was not challenged.
const openRule = "TS 33.203 6.1"

// isServer reports whether the core would take an asserted identity for a server's.
func (s *Service) isServer(impu string) bool {
	cfg := s.env.Config
	servers := append(s.guard.SharedIdentities(), cfg.CMS.PSI, cfg.GMS.PSI, cfg.IMSIdentity())
	for _, partner := range cfg.GMS.Partners {
		servers = append(servers, partner.PSI)
	}
	return slices.ContainsFunc(servers, func(id string) bool { return mcid.Same(id, impu) })
}

// answerIn returns the credentials with a response, or else any: those with none
// only announce the private identity.
func answerIn(r *sipserver.Request) (found sipauth.Digest) {
	for _, h := range r.Request.GetHeaders("Authorization") {
		d, ok := sipauth.Parse(h.Value())
		if ok && found.Response == "" {
			found = d
		}
	}
	return found
}

// An attempt is one REGISTER for an account.
type attempt struct {
	*Service
	r       *sipserver.Request
	account *account
	secret  []byte // the password, or K and OPc
	answer  sipauth.Digest
}

func (t *attempt) check(ctx context.Context, want *registration) (*challenge, *sip.Response, error) {
	a, answer := t.account, t.answer
	user, _, _ := strings.Cut(a.IMPI, "@")
	if answer.Username != "" && answer.Username != a.IMPI && answer.Username != user {
		return nil, nil, sipserver.Refuse(sip.StatusForbidden, "TS 24.229 5.4.1.2.1", "the private identity %.100q does not own %s; compare it with the user's sip.impi", answer.Username, a.IMPU)
	}
	c := t.answered(want)
	if c == nil {
		return nil, t.challenge(answer.Nonce != ""), nil
	}
	guesses, _ := t.challenges.guesses.Get(guesser{a.Login, t.r.Source.Addr()})
	if guesses != nil && guesses.Tokens() < 1 {
		return nil, nil, sipserver.Refuse(sip.StatusServiceUnavailable, digestRule, "too many wrong responses for %s have come from this address", a.IMPI)
	}
	password := t.secret
	if a.Auth == admin.SIPAuthDigest && !slices.Contains(t.settings.Digest, answer.Hash()) {
		return nil, nil, sipserver.Refuse(sip.StatusForbidden, digestRule, "the response is by %s, which ims.digest does not list", answer.Hash())
	}
	if a.Auth == admin.SIPAuthAKA {
		password = c.res
	}
	// MCOP sends auts with every answer, so a right response goes first.
	if !answer.Verify(string(sip.REGISTER), password) {
		res, err := t.resynchronise(ctx)
		return nil, res, err
	}
	if !t.challenges.count(c, answer) {
		return nil, t.challenge(true), nil
	}
	t.challenges.waiting.Remove(c.nonce)
	return c, nil, t.storeSQN(ctx, a, c.sqn)
}

// answered returns the challenge that the request answers, if that was sent to
// its address for its account.
func (t *attempt) answered(want *registration) *challenge {
	if t.answer.Response == "" {
		return nil
	}
	c, ok := t.challenges.waiting.Peek(t.answer.Nonce)
	if !ok || time.Since(c.sent) > challengeTime {
		c = nil
		t.mu.Lock()
		b := t.refreshed(&want.record)
		if b != nil {
			c = b.challenge
		}
		t.mu.Unlock()
	}
	if c == nil || c.nonce != t.answer.Nonce || c.credentials != t.account.Version || c.addr != t.r.Source.Addr() {
		return nil
	}
	return c
}

// count reports whether an answer's nc is above all earlier ones, as it is unless
// the request is a replay. An answer without qop is good once.
func (cs *challenges) count(c *challenge, answer sipauth.Digest) bool {
	nc := uint64(1)
	if answer.QOP != "" {
		nc, _ = strconv.ParseUint(answer.NC, 16, 32) // zero is never above
	}
	cs.mu.Lock()
	defer cs.mu.Unlock()
	if nc <= c.count {
		return false
	}
	c.count = nc
	return true
}

// resynchronise answers a wrong response: with a new challenge if a SIM has
// proved its own sequence number, and otherwise with 403. MCOP would answer
// another 401 at once and for ever.
func (t *attempt) resynchronise(ctx context.Context) (*sip.Response, error) {
	a := t.account
	why := "the Digest response is wrong; compare the handset's password for " + a.IMPI + " with the user's sip.password"
	if a.Auth == admin.SIPAuthAKA {
		sqn, ok := t.milenage().Resynchronise(t.answer.Nonce, t.answer.AUTS)
		if ok {
			t.challenges.waiting.Remove(t.answer.Nonce)
			t.challenges.sequence.Add(a.Version, sqn)
			return t.challenge(false), t.storeSQN(ctx, a, sqn)
		}
		why = "the AKA response is wrong; compare the SIM's K and OPc for " + a.IMPI + " with the user's sip.k and sip.opc"
	}
	who := guesser{a.Login, t.r.Source.Addr()}
	t.challenges.guesses.ContainsOrAdd(who, rate.NewLimiter(1, guessBurst))
	if guesses, ok := t.challenges.guesses.Get(who); ok {
		guesses.Allow()
	}
	return nil, sipserver.Refuse(sip.StatusForbidden, digestRule, "%s", why)
}

func (t *attempt) milenage() *sipauth.Milenage {
	return sipauth.NewMilenage(sipauth.Key(t.secret), sipauth.Key(t.secret[len(sipauth.Key{}):]))
}

// challenge returns a 401 in the realm of whichever home domain the handset uses.
func (t *attempt) challenge(stale bool) *sip.Response {
	a := t.account
	c := &challenge{nonce: sipnet.Token(), credentials: a.Version, addr: t.r.Source.Addr(), sent: time.Now()}
	algorithms := t.digestAlgorithms()
	if a.Auth == admin.SIPAuthAKA {
		algorithms = []string{sipauth.AKA}
		c.sqn = t.challenges.nextSQN(a)
		c.nonce, c.res = t.milenage().Challenge(c.sqn)
	}
	t.challenges.waiting.Add(c.nonce, c)
	offer := sipauth.Digest{Realm: cmp.Or(t.r.Request.Recipient.Host, t.env.Config.Domain), Nonce: c.nonce, QOP: "auth"}
	if stale {
		offer.Stale = "true"
	}
	res := t.r.Reply(sip.StatusUnauthorized)
	for _, offer.Algorithm = range algorithms {
		sipnet.Add(res, "WWW-Authenticate", offer.String())
	}
	return res
}

// digestAlgorithms has MD5 last by default, because MCOP answers the last
// challenge and knows only MD5. baresip 1 gives up at any other.
func (t *attempt) digestAlgorithms() []string {
	if strings.HasPrefix(t.r.Header("User-Agent"), "baresip") && slices.Contains(t.settings.Digest, sipauth.MD5) {
		return []string{sipauth.MD5}
	}
	return t.settings.Digest
}

func (cs *challenges) nextSQN(a *account) sipauth.SQN {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	last, ok := cs.sequence.Get(a.Version)
	if !ok {
		last = a.SQN
	}
	cs.sequence.Add(a.Version, last.Next())
	return last.Next()
}
