package main

import (
	"bufio"
	"bytes"
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"net/http"
	"sync/atomic"
	"time"
)

// A target is an HTTP server under load.
type target struct {
	server
	address string
	tls     *tls.Config // nil for plain HTTP
}

// target returns s as one that listens at address, and on the core's transport.
func (c *core) target(s server, address string) target {
	if c.Config.CMS.TLS.Off {
		return target{s, address, nil}
	}
	return target{s, address, &tls.Config{RootCAs: c.Transport.TLSClientConfig.RootCAs}}
}

// An httpLoad is a stream of HTTP/1.1 requests. It is written straight to the
// sockets, so that the client leaves the machine to the server.
type httpLoad struct {
	connections, perBatch int
	request               func(i int) request
}

// A request is the bytes to send, and what the answer must contain.
type request struct {
	raw  []byte
	want string
}

func (u user) head(method, path string) []byte {
	return fmt.Appendf(nil, "%s %s HTTP/1.1\r\nHost: 127.0.0.1\r\nAuthorization: Bearer %s\r\n", method, path, u.token)
}

// get and put take a path that begins at the AUID.
func (u user) get(path, want string) request {
	return request{append(u.head(http.MethodGet, "/xcap/"+path), "\r\n"...), want}
}

func (u user) put(path, mediaType string, body []byte) request {
	return request{raw: withBody(u.head(http.MethodPut, "/xcap/"+path), mediaType, body)}
}

func withBody(head []byte, mediaType string, body []byte) []byte {
	return fmt.Appendf(head, "Content-Type: %s\r\nContent-Length: %d\r\n\r\n%s", mediaType, len(body), body)
}

// visit sends requests on a connection of their own.
func (t target) visit(ctx context.Context, requests ...request) error {
	conn, err := t.dial(ctx)
	if err != nil {
		return err
	}
	defer conn.Close()
	for _, r := range requests {
		if err := conn.roundTrip(r); err != nil {
			return err
		}
	}
	return nil
}

// at returns the batch that sends the next requests to t, on connections that
// are opened before it is timed.
func (l httpLoad) at(ctx context.Context, t target) batch {
	var sent atomic.Int64
	return func() (time.Duration, error) {
		conns := make([]*httpConn, l.connections)
		for i := range conns {
			var err error
			conns[i], err = t.dial(ctx)
			if err != nil {
				return 0, err
			}
			defer conns[i].Close()
		}
		end := sent.Load() + int64(l.perBatch)
		defer sent.Store(end)
		return spent(t, l.perBatch, func() error {
			return each(ctx, len(conns), len(conns), func(c int) (err error) {
				for i := sent.Add(1); i <= end && err == nil; i = sent.Add(1) {
					err = conns[c].roundTrip(l.request(int(i - 1)))
				}
				return err
			})
		})
	}
}

type httpConn struct {
	net.Conn
	answers *bufio.Reader
	body    bytes.Buffer
}

func (t target) dial(ctx context.Context) (*httpConn, error) {
	dial := new(net.Dialer).DialContext
	if t.tls != nil {
		dial = (&tls.Dialer{Config: t.tls}).DialContext
	}
	conn, err := dial(ctx, "tcp", t.address)
	if err != nil {
		return nil, err
	}
	return &httpConn{Conn: conn, answers: bufio.NewReader(conn)}, conn.SetDeadline(time.Now().Add(stepTimeout))
}

func (c *httpConn) roundTrip(r request) error {
	if _, err := c.Write(r.raw); err != nil {
		return err
	}
	resp, err := http.ReadResponse(c.answers, nil)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	c.body.Reset()
	if _, err := c.body.ReadFrom(resp.Body); err != nil {
		return err
	}
	if resp.StatusCode >= http.StatusMultipleChoices || !bytes.Contains(c.body.Bytes(), []byte(r.want)) {
		line, _, _ := bytes.Cut(r.raw, []byte("\r\n"))
		return fmt.Errorf("%s answered %s with %s: %.200s", c.RemoteAddr(), line, resp.Status, &c.body)
	}
	return nil
}
