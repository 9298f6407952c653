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
	// request returns the ith request, and what its answer must contain.
	request func(i int) (raw, want []byte)
}

func rawRequest(method, path, token, mediaType string, body []byte) []byte {
	raw := fmt.Appendf(nil, "%s %s HTTP/1.1\r\nHost: 127.0.0.1\r\nAuthorization: Bearer %s\r\n", method, path, token)
	if method != http.MethodGet {
		raw = fmt.Appendf(raw, "Content-Type: %s\r\nContent-Length: %d\r\n", mediaType, len(body))
	}
	return append(append(raw, "\r\n"...), body...)
}

// at returns the batch that sends the next requests to t, on connections that
// are opened before it is timed.
func (l httpLoad) at(ctx context.Context, t target) batch {
	var sent atomic.Int64
	return func() (time.Duration, error) {
		conns := make([]*httpConn, l.connections)
		for i := range conns {
			var err error
			if conns[i], err = t.dial(ctx); err != nil {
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
	return &httpConn{Conn: conn, answers: bufio.NewReaderSize(conn, 128<<10)}, conn.SetDeadline(time.Now().Add(patience))
}

func (c *httpConn) roundTrip(request, want []byte) error {
	if _, err := c.Write(request); err != nil {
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
	if resp.StatusCode >= http.StatusMultipleChoices || !bytes.Contains(c.body.Bytes(), want) {
		line, _, _ := bytes.Cut(request, []byte("\r\n"))
		return fmt.Errorf("%s answered %s with %s: %.200s", c.RemoteAddr(), line, resp.Status, &c.body)
	}
	return nil
}
