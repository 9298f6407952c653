package kms

import (
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/mcxcore/mcxcore/sakke/kmsapi"
	"github.com/mcxcore/mcxcore/sakke/mikey"
)

// A target is what a request's URL asks for (TS 33.180 D.2).
type target struct {
	operation string
	subject   string    // the URI or number after the operation, decoded
	at        time.Time // zero if the URL gives no time
}

// parseTarget reads an escaped URL or path. It splits before it decodes, and
// decodes once. Clients that do not encode the identity leave slashes in it, so
// the subject is all that lies between the operation and the time.
func parseTarget(raw string) (target, error) {
	raw, _, _ = strings.Cut(raw, "?")
	_, rest, _ := strings.Cut(raw, kmsapi.BasePath+"/")
	var t target
	t.operation, rest, _ = strings.Cut(rest, "/")

	trimmed := strings.TrimSuffix(rest, "/")
	i := strings.LastIndexByte(trimmed, '/')
	if i >= 0 && len(trimmed[i+1:]) == 16 {
		ntp, err := strconv.ParseUint(trimmed[i+1:], 16, 64)
		if err == nil {
			rest, t.at = trimmed[:i], mikey.FromNTP(ntp)
		}
	}
	var err error
	t.subject, err = url.PathUnescape(rest)
	if err != nil {
		return t, refuse(http.StatusBadRequest, "RFC 3986 2.1", "the URL has a broken percent-encoding")
	}
	return t, nil
}

// bareSubject gives the subject without the closing slash that some clients add.
func (t target) bareSubject() string { return strings.TrimSuffix(t.subject, "/") }

// sameAs reports whether the URL asks for what t does. Its host does not count,
// as a proxy or NAT may lie between; a request names its KMS in KmsUri.
func (t target) sameAs(rawURL string) bool {
	other, err := parseTarget(rawURL)
	return err == nil && other.operation == t.operation && other.subject == t.subject && other.at.Equal(t.at)
}

// requestURL rebuilds the absolute URL as the client wrote it.
func requestURL(r *http.Request) string {
	switch {
	case r.URL.IsAbs():
		return r.RequestURI
	case r.TLS == nil:
		return "http://" + r.Host + r.RequestURI
	}
	return "https://" + r.Host + r.RequestURI
}
