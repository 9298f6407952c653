// Package sipauth is how a handset proves its SIP identity: Digest with MD5 or
// SHA-256 (RFC 3261 §22, RFC 8760), and AKAv1-MD5 (RFC 3310) with Milenage.
package sipauth

import (
	"crypto/md5"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/hex"
	"strings"

	"github.com/mcxcore/mcxcore/internal/sipnet"
)

// The algorithms.
const (
	MD5    = "MD5"
	SHA256 = "SHA-256"
	AKA    = "AKAv1-MD5"
)

// Digest holds the parameters of a challenge, or of the answer to one.
type Digest struct {
	Realm, Nonce, Algorithm, QOP, Opaque, Stale string
	// These are in an answer only.
	Username, URI, Response, CNonce, NC, AUTS string
}

type parameter struct {
	name   string
	value  *string
	quoted bool
}

func (d *Digest) parameters() []parameter {
	isChallenge := d.Username == ""
	return []parameter{
		{"username", &d.Username, true}, {"realm", &d.Realm, true}, {"nonce", &d.Nonce, true}, {"uri", &d.URI, true},
		{"response", &d.Response, true}, {"algorithm", &d.Algorithm, false}, {"qop", &d.QOP, isChallenge},
		{"cnonce", &d.CNonce, true}, {"nc", &d.NC, false}, {"opaque", &d.Opaque, true}, {"auts", &d.AUTS, true}, {"stale", &d.Stale, false},
	}
}

// Parse reads the value of Authorization or WWW-Authenticate. It reports false
// for another scheme.
func Parse(value string) (Digest, bool) {
	var d Digest
	const scheme = "Digest"
	if len(value) <= len(scheme) || !strings.EqualFold(value[:len(scheme)], scheme) {
		return d, false
	}
	known := d.parameters()
	for _, item := range sipnet.List(value[len(scheme):]) {
		name, text, _ := strings.Cut(item, "=")
		for _, p := range known {
			if strings.EqualFold(strings.TrimSpace(name), p.name) {
				*p.value = sipnet.Unquote(strings.TrimSpace(text))
			}
		}
	}
	return d, true
}

// String returns the value of the header field.
func (d Digest) String() string {
	var items []string
	for _, p := range d.parameters() {
		announces := d.Username != "" && (p.name == "nonce" || p.name == "response") // even when empty
		switch {
		case *p.value == "" && !announces:
		case p.quoted:
			items = append(items, p.name+"="+sipnet.Quote(*p.value))
		default:
			items = append(items, p.name+"="+*p.value)
		}
	}
	return "Digest " + strings.Join(items, ", ")
}

// Compute returns the response to a request of that method, for qop "auth" or
// none. With AKA, the password is RES.
func (d Digest) Compute(method string, password []byte) string {
	hash := func(fields ...string) string {
		text := []byte(strings.Join(fields, ":"))
		if strings.EqualFold(d.Algorithm, SHA256) {
			sum := sha256.Sum256(text)
			return hex.EncodeToString(sum[:])
		}
		sum := md5.Sum(text)
		return hex.EncodeToString(sum[:])
	}
	secret, request := hash(d.Username, d.Realm, string(password)), hash(method, d.URI)
	if d.QOP == "" {
		return hash(secret, d.Nonce, request)
	}
	return hash(secret, d.Nonce, d.NC, d.CNonce, d.QOP, request)
}

// Hash returns the algorithm that Response was computed with. It goes by its
// length, because MCOP computes MD5 whichever label it repeats.
func (d Digest) Hash() string {
	if len(d.Response) == 2*sha256.Size {
		return SHA256
	}
	return MD5
}

// Verify reports whether Response is right.
func (d Digest) Verify(method string, password []byte) bool {
	d.Algorithm = d.Hash()
	return subtle.ConstantTimeCompare([]byte(d.Compute(method, password)), []byte(strings.ToLower(d.Response))) == 1
}
