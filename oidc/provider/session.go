package provider

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"errors"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/ory/fosite"

	"github.com/mcxcore/mcxcore/oidc"
)

// A family is the secret that the code and all refresh tokens of one login
// begin with. It finds their one record, and so a used token is recognized
// however old it is.
type family string

func newFamily() family { return family(rand.Text()) }

func digest(s string) string {
	sum := sha256.Sum256([]byte(s))
	return base64.RawURLEncoding.EncodeToString(sum[:])
}

// session returns the sid claim, from which the family cannot be worked out.
func (f family) session() string { return digest(string(f))[:22] }

// checkLen is the length of the checksum that keeps a token damaged on its way
// from being taken for a stolen one.
const checkLen = 8

// newToken returns a code or a refresh token.
func (f family) newToken() string {
	body := string(f) + "_" + rand.Text()
	return body + digest(body)[:checkLen]
}

func familyOf(token string) (family, bool) {
	body := token[:max(0, len(token)-checkLen)]
	f, _, ok := strings.Cut(body, "_")
	return family(f), ok && body+digest(body)[:checkLen] == token
}

// A grant is the stored state of one login.
type grant struct {
	// Claims holds the session, client, user and scopes as first granted.
	Claims oidc.Claims `json:"claims"`
	// Asked holds the scopes that were asked for and not granted.
	Asked oidc.Scopes `json:"asked,omitempty"`
	// Visitor is the security token of a partner's user.
	Visitor *oidc.Claims `json:"visitor,omitempty"`

	RedirectURI string `json:"redirect_uri,omitempty"`
	Challenge   string `json:"challenge,omitempty"`
	Code        string `json:"code,omitempty"` // digest
	CodeUsed    bool   `json:"code_used,omitempty"`
	Refresh     string `json:"refresh,omitempty"`  // digest of the current token
	Previous    string `json:"previous,omitempty"` // digest of the token before, until its successor has been sent
	Ended       bool   `json:"ended,omitempty"`
	// Retry is the token before too, for as long as a client may send it again.
	Retry retry `json:"retry,omitzero"`
	// Expires is the end of the code, and later of the refresh token.
	Expires time.Time `json:"expires"`
}

// A retry is a used refresh token that is still accepted until a given time.
type retry struct {
	Token string    `json:"token"` // digest
	Until time.Time `json:"until"`
}

func (r retry) accepts(token string, now time.Time) bool {
	return token == r.Token && now.Before(r.Until)
}

// A session is a grant in the course of one request, as fosite passes it on.
type session struct {
	grant
	*notes
	family family
	user   *User // once the request has been found to be theirs
	// redeeming is set once this request has used up the code.
	redeeming bool
	// The digests of the refresh token that came, and of the one to replace it.
	presented, successor string
	// token is the content of the access token being issued or inspected.
	token oidc.Claims
}

// fosite's own expiry times follow the system clock, and so are not kept.
func (*session) SetExpiresAt(fosite.TokenType, time.Time) {}
func (*session) GetExpiresAt(fosite.TokenType) time.Time  { return time.Time{} }
func (s *session) GetUsername() string                    { return s.Claims.Login }
func (s *session) GetSubject() string                     { return s.Claims.Subject }
func (s *session) Clone() fosite.Session                  { return new(*s) }

// sessionOf returns our session, or a new one where fosite passes none.
func sessionOf(s fosite.Session) *session {
	if ours, ok := s.(*session); ok {
		return ours
	}
	return &session{notes: new(notes)}
}

// request is the grant as the request that made it.
func (s *session) request() fosite.Requester {
	return &fosite.Request{
		ID: s.Claims.Session, Client: &fosite.DefaultClient{ID: s.Claims.ClientID, GrantTypes: grantTypes}, Session: s,
		GrantedScope: fosite.Arguments(s.Claims.Scopes), Form: url.Values{"redirect_uri": {s.RedirectURI}},
	}
}

// begin starts a grant of those scopes asked for that the user may have.
func (p *Provider) begin(n *notes, client *Client, u *User, asked oidc.Scopes) (*session, error) {
	n.identify(u)
	granted, err := p.userScopes(n, client, u, asked)
	if err != nil {
		return nil, err
	}
	s := &session{notes: n, family: newFamily(), user: u}
	s.Claims = oidc.Claims{
		Session: s.family.session(), ClientID: client.ID, Scopes: granted, AuthTime: p.config.Now(),
		Subject: u.Subject, Login: u.Login, Generation: u.Generation,
	}
	s.Asked = without(asked, granted.Has)
	return s, nil
}

// smallRecordSize is about what the record of a used assertion or of a revocation takes.
const smallRecordSize = 300

// charge asks whether the user may store a write of that many new bytes. The
// refusal is one on which a handset tries again, and does not sign its user out.
func (p *Provider) charge(u *User, bytes int) error {
	if err := p.config.Charge(u, bytes); err != nil {
		refused := refuse(fosite.ErrTemporarilyUnavailable, "", "%v", err)
		refused.status = http.StatusTooManyRequests
		return refused
	}
	return nil
}

func (p *Provider) createGrant(ctx context.Context, s *session) error {
	data, err := json.Marshal(s.grant)
	if err != nil {
		return fault(err)
	}
	if err := p.charge(s.user, len(data)); err != nil {
		return err
	}
	return p.updateGrant(ctx, s.Claims.Session, func(g *grant) error {
		*g = s.grant
		return nil
	})
}

func decodeGrant(r Record) (g grant, err error) {
	if r.Data != nil {
		err = json.Unmarshal(r.Data, &g)
	}
	return g, err
}

func sessionKey(id string) string { return "session/" + id }

// loadGrant returns the zero grant if there is none.
func (p *Provider) loadGrant(ctx context.Context, id string) (grant, error) {
	r, err := p.config.Storage.Get(ctx, sessionKey(id))
	if err != nil {
		return grant{}, fault(err)
	}
	g, err := decodeGrant(r)
	return g, fault(err)
}

// errUnchanged makes updateGrant succeed without writing.
var errUnchanged = errors.New("unchanged")

func (p *Provider) updateGrant(ctx context.Context, id string, fn func(*grant) error) error {
	err := p.config.Storage.Update(ctx, sessionKey(id), func(r *Record) error {
		g, err := decodeGrant(*r)
		if err != nil {
			return err
		}
		if err := fn(&g); err != nil {
			return err
		}
		// The record stays a little longer, so that a late request is told that it expired.
		r.Expires = g.Expires.Add(10 * time.Minute)
		r.Data, err = json.Marshal(g)
		return err
	})
	if errors.Is(err, errUnchanged) {
		return nil
	}
	return fault(err)
}

// endSession revokes a session's access tokens and its refresh token.
func (p *Provider) endSession(ctx context.Context, id string) error {
	if err := p.config.Storage.Revoke(ctx, id, p.config.Now().Add(p.config.AccessLifetime+retention)); err != nil {
		return fault(err)
	}
	return p.updateGrant(ctx, id, func(g *grant) error {
		if g.Expires.IsZero() || g.Ended {
			return errUnchanged
		}
		g.Ended = true
		return nil
	})
}
