package console

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/tool/roster"
	"github.com/mcxcore/mcxcore/oidc"
)

const (
	maxSessions = 256
	// sessionLifetime runs on the true time, which a lab cannot move.
	sessionLifetime = 12 * time.Hour
)

var (
	errSignedOut = errors.New("nobody is signed in")
	errEnded     = fmt.Errorf("%w any more", errSignedOut)
)

// A session is one administrator in one browser, which gets only its ID.
type session struct {
	id, login, subject string
	expires            time.Time
	admin              *admin.Client
	core               *roster.Core
	tokens             *tokens

	notice atomic.Pointer[notice] // for the next page
	job    atomic.Pointer[job]
	upload atomic.Pointer[upload]
	probed atomic.Pointer[probeRun]
}

// tokens hands out a login's access token, and a new one at each later call.
// It goes by refusals and not by expiry, because a lab's clock jumps.
type tokens struct {
	idms *oidc.Client

	mu      sync.Mutex
	used    bool
	refresh string
	access  atomic.Pointer[string]
	ended   atomic.Bool
}

func (t *tokens) next(ctx context.Context) (string, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if !t.used {
		t.used = true
		return *t.access.Load(), nil
	}
	// A refresh that is abandoned half way would lose the only valid token.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Minute)
	defer cancel()
	renewed, err := t.idms.Refresh(ctx, t.refresh, nil)
	refusal, refused := errors.AsType[*oidc.Error](err)
	switch {
	case refused && refusal.Status < http.StatusInternalServerError:
		t.ended.Store(true)
		return "", errEnded
	case err != nil:
		return "", err
	}
	t.refresh = renewed.RefreshToken
	t.access.Store(&renewed.AccessToken)
	return renewed.AccessToken, nil
}

// begin makes a session of the tokens that the IdMS has issued to the console.
func (v *visit) begin(claims *oidc.Claims, access, refresh string) {
	s := &session{id: rand.Text(), login: claims.Login, subject: claims.Subject, expires: time.Now().Add(sessionLifetime)}
	s.tokens = &tokens{refresh: refresh, idms: &oidc.Client{
		TokenEndpoint: v.process.Config.IdMS.TokenEndpoint(), ID: config.ConsoleClientID, HTTPClient: v.http,
	}}
	s.tokens.access.Store(&access)
	s.admin = admin.NewClient(v.folder.Endpoints, v.front.Transport, s.tokens.next)
	s.core = roster.NewCore(s.admin)
	v.sessions.Add(s.id, s)
	v.setCookie("session", s.id, sessionLifetime)
}

// resume finds the visit's session and asks the IdMS whether its token still
// holds, so that a revocation also closes the pages that call no service.
func (v *visit) resume() error {
	id := v.cookie("session")
	s, found := v.sessions.Get(id)
	if id == "" {
		return errSignedOut
	}
	if !found || time.Now().After(s.expires) {
		return errEnded
	}
	ctx, cancel := context.WithTimeout(v.ctx, 3*checkTimeout)
	defer cancel()
	_, err := s.admin.Account(ctx, s.login)
	if s.tokens.ended.Load() || statusOf(err) == http.StatusUnauthorized || statusOf(err) == http.StatusForbidden {
		v.sessions.Remove(id)
		return errEnded
	}
	v.session, v.ctx = s, context.WithValue(v.ctx, sessionKey{}, s)
	if v.r.URL.Path == "/" || v.r.URL.Path == "/signout" {
		return nil // these must work while the IdMS is down
	}
	return err
}

func (v *visit) signOut() error {
	v.sessions.Remove(v.id)
	v.setCookie("session", "", -time.Second)
	if err := v.admin.Revoke(v.ctx, admin.Revocation{Token: *v.tokens.access.Load()}); err != nil {
		v.front.Log.Warn("the tokens of a closed session were not revoked", "login", v.login, "error", err)
	}
	return v.redirect("/signin")
}

// cookieName holds the port, because two labs on one host share their cookies.
func (c *Console) cookieName(purpose string) string {
	name := "mcx-" + purpose + c.url.Port()
	if c.url.Scheme == "https" {
		return "__Host-" + name
	}
	return name
}

func (v *visit) cookie(purpose string) string {
	cookie, err := v.r.Cookie(v.cookieName(purpose))
	if err == nil {
		return cookie.Value
	}
	return ""
}

func (v *visit) setCookie(purpose, value string, lifetime time.Duration) {
	http.SetCookie(v.w, &http.Cookie{
		Name: v.cookieName(purpose), Value: value, Path: "/", MaxAge: int(lifetime.Seconds()),
		HttpOnly: true, Secure: v.url.Scheme == "https", SameSite: http.SameSiteLaxMode,
	})
}
