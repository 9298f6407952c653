package kmsapi

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"
)

// post makes one request and returns a response that is no refusal.
func (c *Client) post(ctx context.Context, path ...string) (*Response, error) {
	target, sec := c.target(path), c.security()
	body, err := c.body(target, sec)
	if err != nil {
		return nil, err
	}
	status, data, err := c.send(ctx, target, body)
	if err != nil {
		return nil, err
	}
	if status != http.StatusOK {
		return nil, refusal(status, data)
	}
	resp, err := ParseResponse(data, sec)
	if err != nil {
		return nil, fmt.Errorf("the answer to %s: %w", path[0], err)
	}
	if resp.Error != nil {
		return nil, resp.Error
	}
	for _, d := range resp.Deviations {
		c.report(d.Rule, d.Text)
	}
	if sec != nil {
		if err := c.checkBinding(resp, target); err != nil {
			return nil, fmt.Errorf("the answer to %s: %w: %w", path[0], ErrSignature, err)
		}
		c.renew(*sec, resp)
	}
	offset := c.now().Sub(resp.Time).Abs()
	if !resp.Time.IsZero() && offset > maxSkew {
		c.report("TS 33.180 D.3.1", fmt.Sprintf("the answer's Time is %s away from this clock", offset.Round(time.Second)))
	}
	return resp, nil
}

func (c *Client) body(target string, sec *Security) ([]byte, error) {
	if sec == nil && !c.Envelope {
		return nil, nil
	}
	if c.UserURI == "" || c.KMSURI == "" {
		return nil, errors.New("a KMS request with a body needs the user's URI and the KMS's URI")
	}
	request := Request{ID: "r" + rand.Text(), UserURI: c.UserURI, KMSURI: c.KMSURI, Time: c.now(), URL: target}
	return request.Marshal(sec)
}

func (c *Client) send(ctx context.Context, target string, body []byte) (status int, data []byte, err error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, target, bytes.NewReader(body))
	if err != nil {
		return 0, nil, err
	}
	if body != nil {
		req.Header.Set("Content-Type", "text/xml")
	}
	if c.Token != nil {
		token, err := c.Token(ctx)
		if err != nil {
			return 0, nil, fmt.Errorf("getting a token for the KMS: %w", err)
		}
		req.Header.Set("Authorization", "Bearer "+token)
	}
	resp, err := cmp.Or(c.HTTPClient, http.DefaultClient).Do(req)
	if err != nil {
		return 0, nil, err
	}
	defer resp.Body.Close()
	data, err = io.ReadAll(io.LimitReader(resp.Body, maxMessageSize+1))
	if err != nil {
		return 0, nil, fmt.Errorf("reading the KMS's answer: %w", err)
	}
	return resp.StatusCode, data, nil
}

// refusal gives the best account of a failed request that its body allows.
func refusal(status int, body []byte) *Error {
	resp, err := ParseResponse(body, nil)
	if err == nil && resp.Error != nil {
		return &Error{Code: status, Message: resp.Error.Message}
	}
	line, _, _ := strings.Cut(strings.TrimSpace(string(body)), "\n")
	if line == "" || len(line) > 300 || line[0] == '<' {
		line = http.StatusText(status)
	}
	return &Error{Code: status, Message: line}
}

// checkBinding makes sure that a signed response answers this request and is
// not one recorded earlier.
func (c *Client) checkBinding(resp *Response, target string) error {
	off := c.now().Sub(resp.Time).Abs()
	switch {
	case resp.UserURI != c.UserURI:
		return fmt.Errorf("it is for user %q, not %q", resp.UserURI, c.UserURI)
	case resp.KMSURI != c.KMSURI:
		return fmt.Errorf("it is from KMS %q, not %q", resp.KMSURI, c.KMSURI)
	case resp.URL != target:
		return fmt.Errorf("it answers %q, not %q", resp.URL, target)
	case off > maxSkew:
		return fmt.Errorf("its Time is %s away from this clock", off.Round(time.Second))
	}
	return nil
}

// security gives the shared keys now in use.
func (c *Client) security() *Security {
	c.mu.Lock()
	defer c.mu.Unlock()
	return cmp.Or(c.renewed, c.Security)
}

// renew takes over the new shared keys in a response to a request under sec.
func (c *Client) renew(sec Security, resp *Response) {
	if c.Renewed == nil || resp.NewTransportKey == nil && resp.NewIntegrityKey == nil {
		return
	}
	sec.Transport = *cmp.Or(resp.NewTransportKey, &sec.Transport)
	sec.Integrity = cmp.Or(resp.NewIntegrityKey, sec.Integrity)
	c.mu.Lock()
	c.renewed = &sec
	c.mu.Unlock()
	c.Renewed(sec)
}
