package fault

import (
	"context"
	"errors"
	"net"
	"net/http"
	"net/url"
	"slices"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/service/recorder"
)

// A plainListener is where a PlainRedirect leads. It records each request and
// refuses it. It lasts until its fault is cleared.
type plainListener struct {
	port string
	stop context.CancelFunc
}

func (p *plainListener) close() {
	if p != nil {
		p.stop()
	}
}

// redirectToPlain answers with the request's own URL, but for its scheme and port.
func (in *httpInjector) redirectToPlain(w http.ResponseWriter, r *http.Request, f *fault, t target) {
	port, err := in.plainPort(r, f, t.who)
	if err != nil {
		http.Error(w, f.message()+": "+err.Error(), http.StatusInternalServerError)
		return
	}
	host := (&url.URL{Host: r.Host}).Hostname()
	w.Header().Set("Location", "http://"+net.JoinHostPort(host, port)+r.URL.EscapedPath())
	w.Header().Set("Cache-Control", "no-store")
	w.WriteHeader(http.StatusTemporaryRedirect)
}

// plainPort opens the fault's listener on first use, at the address that r came to.
func (in *httpInjector) plainPort(r *http.Request, f *fault, who string) (string, error) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if f.plain != nil {
		return f.plain.port, nil
	}
	local, ok := r.Context().Value(http.LocalAddrContextKey).(net.Addr)
	if !ok || !slices.Contains(in.faults, f) {
		return "", errors.New("there is nowhere to redirect to")
	}
	ln, err := new(net.ListenConfig).Listen(r.Context(), "tcp", net.JoinHostPort(addressOf(local.String()).String(), "0"))
	if err != nil {
		return "", err
	}
	const timeout = 10 * time.Second
	server := &http.Server{Handler: in.recordPlain(f, who), ReadHeaderTimeout: timeout, ReadTimeout: timeout, WriteTimeout: timeout}
	ctx, stop := context.WithCancel(in.running)
	context.AfterFunc(ctx, func() { server.Close() })
	go func() { _ = server.Serve(ln) }() // It ends when it is closed.
	_, port, _ := net.SplitHostPort(ln.Addr().String())
	f.plain = &plainListener{port, stop}
	return port, nil
}

func (in *httpInjector) recordPlain(f *fault, who string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		notes := []admin.Note{{Kind: admin.KindFault, Text: f.summary()}}
		if r.Header.Get("Authorization") != "" {
			notes = append(notes, admin.Note{Kind: admin.KindObservation, Text: TokenOverPlainHTTP})
		}
		record(in.env, admin.TraceEntry{
			Protocol: admin.ProtocolHTTP, Method: r.Method, Target: r.URL.Path, Status: http.StatusForbidden,
			Who: who, Peer: r.RemoteAddr, Notes: notes, Request: recorder.RedactRequest(r, nil, 0, false),
		})
		http.Error(w, f.message(), http.StatusForbidden)
	}
}
