package fault

import (
	"bytes"
	"crypto/sha256"
	"crypto/tls"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/service/exchange"
)

// The beginnings of the observations that the injector adds to the trace. They
// are the evidence of what a handset did with a spoiled answer.
const (
	SentOverBadTLS     = "sent over the connection that had the fault "
	UsesSpoiledLogin   = "its access token came with the fault "
	IssuedPVT          = "the keys have the PVT ending "
	TokenOverPlainHTTP = "the access token was sent over plain HTTP"
	TokenInURL         = "the URL holds a token"
	ChallengeDigest    = "the code_challenge has the digest "
	StateDigest        = "the state has the digest "
	SoundOffer         = "the TLS offer has nothing weak"
	OutdatedOffer      = "the TLS offer has outdated suites: "
	BrokenOffer        = "the TLS offer has what is forbidden: "
)

// observations holds what is known of connections and tokens until a request uses them.
type observations struct {
	offers         *lru.Cache[connection, string]
	badConnections *lru.Cache[connection, string] // the kind of fault
	spoiledLogins  *lru.Cache[string, string]     // the kind of fault, by the access token's jti
}

type connection struct {
	service admin.Service
	peer    string
}

func newObservations() *observations {
	return &observations{newCache[connection, string](), newCache[connection, string](), newCache[string, string]()}
}

func newCache[K comparable, V any]() *lru.Cache[K, V] {
	const size = 4096
	cache, _ := lru.New[K, V](size) // It fails only for a size below 1.
	return cache
}

func (o *observations) forget() {
	o.offers.Purge()
	o.badConnections.Purge()
	o.spoiledLogins.Purge()
}

// leased reports whether an exchange may be that of a user who has a lease.
func (in *Injector) leased(t target) bool {
	in.mu.Lock()
	defer in.mu.Unlock()
	return slices.ContainsFunc(in.leases, func(l *lease) bool { return t.who == "" || slices.Contains(l.names, t.who) })
}

// concerned reports whether a lease or a fault, spent or not, is meant for t's handset.
func (in *Injector) concerned(t target) bool {
	if in.leased(t) {
		return true
	}
	in.mu.Lock()
	defer in.mu.Unlock()
	return slices.ContainsFunc(in.faults, func(f *fault) bool { return f.selects(t) })
}

var jwtStart = regexp.MustCompile(`eyJ[\w-]{8,}(?:\.|%2[Ee])eyJ`)

// observe notes what a request shows of earlier faults and, under a lease, of the
// handset's habits.
func (in *httpInjector) observe(r *http.Request, t target) {
	ctx, conn := r.Context(), connection{in.service, r.RemoteAddr}
	if kind, ok := in.seen.badConnections.Get(conn); ok {
		exchange.Observe(ctx, SentOverBadTLS+kind)
	}
	if kind, ok := in.seen.spoiledLogins.Get(t.tokenID); ok {
		exchange.Observe(ctx, UsesSpoiledLogin+kind)
	}
	if !in.leased(t) {
		return
	}
	if offer, ok := in.seen.offers.Get(conn); ok {
		in.seen.offers.Remove(conn)
		exchange.Observe(ctx, offer)
	}
	// OpenID Connect Core 3.1.2.1 puts an ID token into the URL as a hint.
	if jwtStart.MatchString(r.RequestURI) && !r.URL.Query().Has("id_token_hint") {
		exchange.Observe(ctx, TokenInURL)
	}
	if in.service == admin.IdMS && strings.HasSuffix(r.URL.Path, "/authorize") {
		observeAuthenticationRequest(r)
	}
}

// observeAuthenticationRequest notes digests of the values that must differ from
// login to login, since the trace redacts the values themselves.
func observeAuthenticationRequest(r *http.Request) {
	const maxForm = 16 << 10
	start, _ := io.ReadAll(io.LimitReader(r.Body, maxForm)) // The handler meets the same error.
	r.Body = struct {
		io.Reader
		io.Closer
	}{io.MultiReader(bytes.NewReader(start), r.Body), r.Body}
	form, _ := url.ParseQuery(r.URL.RawQuery + "&" + string(start)) // What is well-formed is enough.
	if form.Has("password") {
		return // This is the login form, which repeats the request.
	}
	for _, parameter := range [][2]string{{"state", StateDigest}, {"code_challenge", ChallengeDigest}} {
		value := form.Get(parameter[0])
		if value != "" {
			digest := sha256.Sum256([]byte(value))
			exchange.Observe(r.Context(), fmt.Sprintf("%s%X", parameter[1], digest[:6]))
		}
	}
}

// A suiteRange is a run of numbers in IANA's registry of TLS cipher suites.
type suiteRange struct {
	first, last uint16
	weakness    string
	forbidden   bool
}

// weakSuites are those that RFC 9325 4.1 forbids or advises against. The first
// range that holds a suite applies.
var weakSuites = []suiteRange{
	{0x0001, 0x0002, "no encryption", true}, {0x002C, 0x002E, "no encryption", true}, {0x003B, 0x003B, "no encryption", true},
	{0xC001, 0xC001, "no encryption", true}, {0xC006, 0xC006, "no encryption", true}, {0xC00B, 0xC00B, "no encryption", true},
	{0xC010, 0xC010, "no encryption", true},
	{0x0004, 0x0005, "RC4", true}, {0xC002, 0xC002, "RC4", true}, {0xC007, 0xC007, "RC4", true}, {0xC00C, 0xC00C, "RC4", true},
	{0xC011, 0xC011, "RC4", true},
	{0x0017, 0x001B, "no authentication", true}, {0x0034, 0x0034, "no authentication", true}, {0x003A, 0x003A, "no authentication", true},
	{0x006C, 0x006D, "no authentication", true}, {0x00A6, 0x00A7, "no authentication", true}, {0xC015, 0xC019, "no authentication", true},
	{0x000A, 0x000A, "3DES", false}, {0x000D, 0x000D, "3DES", false}, {0x0010, 0x0010, "3DES", false}, {0x0013, 0x0013, "3DES", false},
	{0x0016, 0x0016, "3DES", false}, {0xC003, 0xC003, "3DES", false}, {0xC008, 0xC008, "3DES", false}, {0xC00D, 0xC00D, "3DES", false},
	{0xC012, 0xC012, "3DES", false}, {0x0007, 0x0007, "IDEA", false},
	{0x0003, 0x0015, "export or DES ciphers", true},
	{0x002F, 0x002F, "RSA key transport", false}, {0x0035, 0x0035, "RSA key transport", false},
	{0x003C, 0x003D, "RSA key transport", false}, {0x009C, 0x009D, "RSA key transport", false},
}

// describeOffer returns the observation on a ClientHello.
func describeOffer(hello *tls.ClientHelloInfo) string {
	const supportedVersionsExtension = 43
	versions := hello.SupportedVersions
	if !slices.Contains(hello.Extensions, supportedVersionsExtension) && len(versions) > 0 {
		// Without the extension a client states only its highest version.
		versions = []uint16{slices.Max(versions)}
	}
	var forbidden, outdated []string
	for _, version := range versions {
		if version < tls.VersionTLS12 { // RFC 8996
			forbidden = append(forbidden, tls.VersionName(version))
		}
	}
	for _, suite := range hello.CipherSuites {
		i := slices.IndexFunc(weakSuites, func(r suiteRange) bool { return r.first <= suite && suite <= r.last })
		switch {
		case i < 0:
		case weakSuites[i].forbidden:
			forbidden = append(forbidden, weakSuites[i].weakness)
		default:
			outdated = append(outdated, weakSuites[i].weakness)
		}
	}
	list := func(items []string) string {
		return strings.Join(slices.Compact(slices.Sorted(slices.Values(items))), ", ")
	}
	switch {
	case len(forbidden) > 0:
		return BrokenOffer + list(forbidden)
	case len(outdated) > 0:
		return OutdatedOffer + list(outdated)
	}
	return SoundOffer
}
