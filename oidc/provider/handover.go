package provider

import (
	"context"
	"time"
)

// A refresh token is replaced in the storage before its successor is sent. If
// the provider dies in between, or cannot tell whether the write went through,
// the client is left with the old token through no fault of its own. So the old
// one stays on record until the provider has sent the answer, and may stand in
// for the new one meanwhile. Whichever of the two successors is used second still
// ends the session.
//
// An answer that was sent can still be lost on its way. Config.RefreshRetry
// covers that case.

// handoverDelay lets the server flush an answer after its handler has returned.
const handoverDelay = 100 * time.Millisecond

// accepts reports whether a refresh token, given as its digest, may be used. A
// handover that is under way at this provider is known not to have failed.
func (p *Provider) accepts(g *grant, token string) bool {
	if token == g.Refresh || g.Retry.accepts(token, p.config.Now()) {
		return true
	}
	_, underWay := p.handovers.Load(g.Refresh)
	return token == g.Previous && !underWay
}

// beginHandover comes before the new token is stored.
func (p *Provider) beginHandover(s *session, token string) {
	s.successor = token
	p.handovers.Store(token, nil)
}

// endHandover forgets the old token if the client has been sent the new one.
func (p *Provider) endHandover(ctx context.Context, s *session, sent bool) {
	id, token := s.Claims.Session, s.successor
	if token == "" {
		return
	}
	if !sent || ctx.Err() != nil {
		p.handovers.Delete(token)
		return
	}
	time.AfterFunc(handoverDelay, func() {
		defer p.handovers.Delete(token)
		// After a failure the old token lasts until the new one is used.
		_ = p.updateGrant(context.WithoutCancel(ctx), id, func(g *grant) error {
			if g.Refresh != token {
				return errUnchanged
			}
			g.Previous = ""
			return nil
		})
	})
}
