// Package admin is the administration API that each service offers under
// /admin/v1: its messages, a client, and what the handlers share.
package admin

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"

	"github.com/mcxcore/mcxcore/internal/config/endpoints"
)

// Prefix is where each service mounts its part of the API.
const Prefix = "/admin/v1"

// A Service names one of the four services.
type Service string

// The services.
const (
	IdMS Service = "idms"
	KMS  Service = "kms"
	CMS  Service = "cms"
	GMS  Service = "gms"
)

// Services returns all four, in the order that a handset meets them.
func Services() []Service { return []Service{IdMS, KMS, CMS, GMS} }

// A Client administers one core. It is safe for concurrent use.
type Client struct {
	Endpoints endpoints.Endpoints
	// HTTP adds the administrator's token to each request, so it also serves
	// for XCAP.
	HTTP *http.Client
}

// NewClient returns a client that sends its requests through base.
func NewClient(e endpoints.Endpoints, base http.RoundTripper, token TokenFunc) *Client {
	return &Client{Endpoints: e, HTTP: &http.Client{Transport: &bearer{base: base, fetch: token}}}
}

// URL returns the base URL of a service.
func (c *Client) URL(s Service) string {
	switch s {
	case IdMS:
		return c.Endpoints.IdMS.Issuer
	case KMS:
		return c.Endpoints.KMS.URL
	case IMS:
		return c.Endpoints.IMS.URL
	case CMS:
		return strings.TrimSuffix(c.Endpoints.CMS.Root, "/xcap")
	default:
		return strings.TrimSuffix(c.Endpoints.GMS.Root, "/xcap")
	}
}

// None stands for a request or an answer with no body.
type None struct{}

// call sends in as JSON to a path below Prefix, already escaped, and decodes
// the answer. A refusal is an *Error.
func call[Out, In any](ctx context.Context, c *Client, s Service, method, path string, in In) (Out, error) {
	var out Out
	var body bytes.Buffer
	if _, none := any(in).(None); !none {
		if err := json.NewEncoder(&body).Encode(in); err != nil {
			return out, err
		}
	}
	resp, err := c.send(ctx, s, method, path, &body)
	if err != nil {
		return out, err
	}
	defer resp.Body.Close()
	data, err := io.ReadAll(resp.Body)
	if err == nil && len(data) > 0 {
		err = json.Unmarshal(data, &out)
	}
	if err != nil {
		return out, fmt.Errorf("reading the answer of the %s: %w", s, err)
	}
	return out, nil
}

// get is call for a GET.
func get[Out any](ctx context.Context, c *Client, s Service, path string) (Out, error) {
	return call[Out](ctx, c, s, http.MethodGet, path, None{})
}

// send returns the response only if it is a success.
func (c *Client) send(ctx context.Context, s Service, method, path string, body *bytes.Buffer) (*http.Response, error) {
	req, err := http.NewRequestWithContext(ctx, method, c.URL(s)+Prefix+path, body)
	if err != nil {
		return nil, err
	}
	if body.Len() > 0 {
		req.Header.Set("Content-Type", "application/json")
	}
	resp, err := c.HTTP.Do(req)
	if err != nil {
		return nil, err
	}
	if resp.StatusCode >= http.StatusMultipleChoices {
		defer resp.Body.Close()
		return nil, readError(resp)
	}
	return resp, nil
}
