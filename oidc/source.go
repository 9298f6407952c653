package oidc

import (
	"context"
	"sync/atomic"
	"time"
)

// A TokenSource keeps an access token fresh. It is safe for concurrent use.
type TokenSource struct {
	client  *Client
	expired atomic.Bool

	lock    chan struct{} // a mutex whose wait can be cancelled; guards the rest
	token   *Token
	renewAt time.Time
}

// Source returns a TokenSource that starts with t and renews it with its
// refresh token. If t is nil or has none, it uses client credentials.
func (c *Client) Source(t *Token) *TokenSource {
	s := &TokenSource{client: c, lock: make(chan struct{}, 1)}
	if t != nil {
		s.keep(t)
	}
	return s
}

func (s *TokenSource) keep(t *Token) {
	s.token = t
	s.renewAt = t.Expiry.Add(-t.Expiry.Sub(s.client.now()) / 10)
}

// AccessToken returns the token, renewing it in the last tenth of its life.
// If that fails, the old one is returned for as long as it lasts.
func (s *TokenSource) AccessToken(ctx context.Context) (string, error) {
	select {
	case s.lock <- struct{}{}:
		defer func() { <-s.lock }()
	case <-ctx.Done():
		return "", ctx.Err()
	}
	usable, now := s.token != nil && !s.expired.Load(), s.client.now()
	if usable && (s.token.Expiry.IsZero() || now.Before(s.renewAt)) {
		return s.token.AccessToken, nil
	}
	t, err := s.renew(ctx)
	if err == nil {
		s.keep(t)
		s.expired.Store(false)
	} else if !usable || !now.Before(s.token.Expiry) {
		return "", err
	}
	return s.token.AccessToken, nil
}

func (s *TokenSource) renew(ctx context.Context) (*Token, error) {
	if s.token != nil && s.token.RefreshToken != "" {
		return s.client.Refresh(ctx, s.token.RefreshToken, nil)
	}
	return s.client.ClientCredentials(ctx, nil)
}

// Expire makes the next call of AccessToken renew the token. Call it when a
// server has answered 401.
func (s *TokenSource) Expire() { s.expired.Store(true) }
