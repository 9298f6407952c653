package oidc

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"
)

// maxResponseSize bounds every answer of an IdMS.
const maxResponseSize = 1 << 20

// metadata is the part of OpenID Connect Discovery 3 that is used here.
type metadata struct {
	Issuer                string `json:"issuer"`
	AuthorizationEndpoint string `json:"authorization_endpoint"`
	TokenEndpoint         string `json:"token_endpoint"`
	RevocationEndpoint    string `json:"revocation_endpoint"`
	JWKSURI               string `json:"jwks_uri"`
}

func discover(ctx context.Context, client *http.Client, issuer string) (*metadata, error) {
	body, err := get(ctx, client, strings.TrimSuffix(issuer, "/")+"/.well-known/openid-configuration")
	if err != nil {
		return nil, fmt.Errorf("discovery: %w", err)
	}
	m := new(metadata)
	if err := json.Unmarshal(body, m); err != nil {
		return nil, fmt.Errorf("discovery at %s: %w", issuer, err)
	}
	if m.Issuer != issuer {
		return nil, fmt.Errorf("discovery: the IdMS at %s calls itself %q; use that as the issuer", issuer, m.Issuer)
	}
	return m, nil
}

func get(ctx context.Context, client *http.Client, url string) ([]byte, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return nil, err
	}
	a, err := send(client, req)
	if err != nil {
		return nil, err
	}
	if a.status != http.StatusOK {
		return nil, fmt.Errorf("GET %s: %w", url, a.refusal())
	}
	return a.body, nil
}

// answer is an HTTP response that has been read.
type answer struct {
	status int
	header http.Header
	body   []byte
}

// send follows no redirect: one could carry a secret elsewhere, and the last
// of a login is not for fetching.
func send(client *http.Client, req *http.Request) (*answer, error) {
	var c http.Client
	if client != nil {
		c = *client
	}
	c.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	resp, err := c.Do(req)
	if err != nil {
		return nil, err
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(io.LimitReader(resp.Body, maxResponseSize+1))
	if err != nil {
		return nil, fmt.Errorf("reading the answer of %s: %w", req.URL.Host, err)
	}
	if len(body) > maxResponseSize {
		return nil, fmt.Errorf("the answer of %s is over %d bytes", req.URL.Host, maxResponseSize)
	}
	return &answer{resp.StatusCode, resp.Header, body}, nil
}

// refusal reads an OAuth error, or else the alert of an HTML page.
func (a *answer) refusal() *Error {
	e := &Error{Status: a.status}
	if json.Unmarshal(a.body, e) != nil {
		e.Description = parsePage(a.body).alert
	}
	return e
}
