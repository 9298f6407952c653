package provider

import (
	"context"
	"time"
)

// A refresh token is replaced in the storage before its successor is sent. If
// the provider dies in between, or cannot tell whether the write went through,
// the client has only the old token. So the old token stays valid until the
// provider has sent the answer. Using it again replaces the unsent successor,
// and presenting a replaced token ends the session.
//
// An answer that was sent can still be lost on its way. Config.RefreshRetry
// covers that case.

// flushDelay lets the server flush an answer after its handler has returned.
const flushDelay = 100 * time.Millisecond

// accepts reports whether a refresh token, given as its digest, may be used. A
// delivery that is under way at this provider is known not to have failed.
func (p *Provider) accepts(g *grant, token string) bool {
	if token == g.Refresh || g.Retry.accepts(token, p.config.Now()) {
		return true
	}
	_, underWay := p.deliveries.Load(g.Refresh)
	return token == g.Previous && !underWay
}

// beginDelivery comes before the new token is stored.
func (p *Provider) beginDelivery(s *session, token string) {
	s.successor = token
	p.deliveries.Store(token, nil)
}

// endDelivery forgets the old token if the client has been sent the new one.
func (p *Provider) endDelivery(ctx context.Context, s *session, sent bool) {
	id, token := s.Claims.Session, s.successor
	if token == "" {
		return
	}
	if !sent || ctx.Err() != nil {
		p.deliveries.Delete(token)
		return
	}
	time.AfterFunc(flushDelay, func() {
		defer p.deliveries.Delete(token)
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
