package admin

import (
	"context"
	"net/http"
	"sync"
)

// A TokenFunc obtains an access token with the admin scope. It is called for
// the first request, and again when a service refuses the token.
type TokenFunc func(context.Context) (string, error)

// bearer adds the token to requests. It renews on a 401 and not by the clock,
// because a lab's time can jump.
type bearer struct {
	base  http.RoundTripper
	fetch TokenFunc

	mu    sync.Mutex
	token string
}

func (b *bearer) RoundTrip(req *http.Request) (*http.Response, error) {
	resp, token, err := b.try(req.Clone(req.Context()), "")
	if err != nil || resp.StatusCode != http.StatusUnauthorized || (req.Body != nil && req.GetBody == nil) {
		return resp, err
	}
	resp.Body.Close()
	again := req.Clone(req.Context())
	if req.Body != nil {
		again.Body, err = req.GetBody()
		if err != nil {
			return nil, err
		}
	}
	resp, _, err = b.try(again, token)
	return resp, err
}

// try sends req with a token other than the refused one, and says which.
func (b *bearer) try(req *http.Request, refused string) (*http.Response, string, error) {
	token, err := b.current(req.Context(), refused)
	if err != nil {
		return nil, "", err
	}
	req.Header.Set("Authorization", "Bearer "+token)
	resp, err := b.base.RoundTrip(req)
	return resp, token, err
}

func (b *bearer) current(ctx context.Context, refused string) (string, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.token != "" && b.token != refused {
		return b.token, nil
	}
	var err error
	b.token, err = b.fetch(ctx)
	return b.token, err
}
