package xcap

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/url"
	"strings"
)

// maxResponse bounds the body that a client reads, in bytes.
const maxResponse = 256 << 20

// A Client reads and writes the documents below one XCAP root. It is safe for
// concurrent use.
//
// Its methods take a path that begins at the AUID, such as a [Key.String] or
// the sel of a notification, or an absolute URI below the root. What a URI
// cannot hold, such as the brackets and quotes of a selector, is escaped for
// you. A refusal is returned as an [*Error].
type Client struct {
	// Root is the XCAP root URI.
	Root string
	// HTTPClient sends the requests. The default is [http.DefaultClient].
	HTTPClient *http.Client
	// Token, if set, supplies the bearer token of each request.
	Token func(context.Context) (string, error)
	// Header is added to each request.
	Header http.Header
}

// A Precondition makes a request depend on the version of the document. Each
// field is empty, an ETag, or "*" for any version.
type Precondition struct{ IfMatch, IfNoneMatch string }

// A Response is an answer of success, or a 304.
type Response struct {
	Status    int
	ETag      string // without quotes
	MediaType string // in lower case, without parameters
	Body      []byte
	// Findings are the departures from a standard that a [Server] let pass in a
	// write, in words. They travel in Xcap-Finding header fields.
	Findings []string
}

// Get fetches a document or a node.
func (c *Client) Get(ctx context.Context, path string, p Precondition) (*Response, error) {
	return c.do(ctx, http.MethodGet, path, "", nil, p)
}

// Put creates or replaces a document or a node. For a node the media type may be empty.
func (c *Client) Put(ctx context.Context, path, mediaType string, body []byte, p Precondition) (*Response, error) {
	if mediaType == "" {
		mediaType = nodeMediaType(path)
	}
	return c.do(ctx, http.MethodPut, path, mediaType, body, p)
}

// Delete removes a document or a node.
func (c *Client) Delete(ctx context.Context, path string, p Precondition) (*Response, error) {
	return c.do(ctx, http.MethodDelete, path, "", nil, p)
}

// Post sends a body to a usage that gives POST a meaning.
func (c *Client) Post(ctx context.Context, path, mediaType string, body []byte) (*Response, error) {
	return c.do(ctx, http.MethodPost, path, mediaType, body, Precondition{})
}

// nodeMediaType returns "" if path has no node selector.
func nodeMediaType(path string) string {
	path, _, _ = strings.Cut(path, "?")
	_, node, found := cutSelector(path)
	if !found {
		return ""
	}
	text, _ := url.PathUnescape(node)
	if sel, err := parseSelector(text); err == nil {
		return sel.mediaType()
	}
	return ElementType // the server will say what is wrong
}

// url never leaves the root, whatever a notification names, so the token goes nowhere else.
func (c *Client) url(path string) (string, error) {
	root := strings.TrimSuffix(c.Root, "/") + "/"
	relative := strings.TrimPrefix(strings.TrimPrefix(path, root), "/")
	if _, absolute := cutOrigin(relative); absolute {
		return "", fmt.Errorf("xcap: %s is not below the root %s", path, c.Root)
	}
	return root + escape(relative, inTarget), nil
}

func (c *Client) newRequest(ctx context.Context, method, path string, body []byte) (*http.Request, error) {
	uri, err := c.url(path)
	if err != nil {
		return nil, err
	}
	req, err := http.NewRequestWithContext(ctx, method, uri, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	maps.Copy(req.Header, c.Header)
	if c.Token != nil {
		token, err := c.Token(ctx)
		if err != nil {
			return nil, err
		}
		req.Header.Set("Authorization", "Bearer "+token)
	}
	return req, nil
}

func setETag(h http.Header, name, etag string) {
	if etag == "*" {
		h.Set(name, etag)
	} else if etag != "" {
		h.Set(name, `"`+strings.Trim(etag, `"`)+`"`)
	}
}

func (c *Client) do(ctx context.Context, method, path, contentType string, body []byte, p Precondition) (*Response, error) {
	req, err := c.newRequest(ctx, method, path, body)
	if err != nil {
		return nil, err
	}
	if contentType != "" {
		req.Header.Set("Content-Type", contentType)
	}
	setETag(req.Header, "If-Match", p.IfMatch)
	setETag(req.Header, "If-None-Match", p.IfNoneMatch)
	resp, err := cmp.Or(c.HTTPClient, http.DefaultClient).Do(req)
	if err != nil {
		return nil, err
	}
	defer resp.Body.Close()
	data, err := io.ReadAll(http.MaxBytesReader(nil, resp.Body, maxResponse))
	switch {
	case err != nil:
		return nil, fmt.Errorf("xcap: reading the answer to %s %s: %w", method, path, err)
	case resp.StatusCode/100 != 2 && resp.StatusCode != http.StatusNotModified:
		return nil, readError(resp.StatusCode, resp.Header, data)
	}
	return &Response{
		Status: resp.StatusCode, ETag: strings.Trim(resp.Header.Get("ETag"), `"`), MediaType: mediaType(resp.Header),
		Body: data, Findings: resp.Header.Values(findingHeader),
	}, nil
}
