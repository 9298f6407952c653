// Package config defines mcx.yaml, the one settings file of all services.
//
// Each field's yaml tag gives its key and its help tag the comment in the file.
// The variable MCX_ followed by the key's path, such as MCX_IDMS_LISTEN,
// overrides the file.
package config

import (
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/mcxcore/mcxcore/internal/config/dialect"
	"github.com/mcxcore/mcxcore/internal/config/endpoints"
)

// Config is the whole of mcx.yaml.
type Config struct {
	// Dir is the folder that relative paths start from: the file's own.
	Dir string `yaml:"-"`

	Domain               string        `yaml:"domain" help:"The MC domain: the host part of user, group and server identities."`
	Store                string        `yaml:"store" help:"A postgres:// URL, for state that replicas share. Empty: a bbolt file in each service's subfolder."`
	CA                   []string      `yaml:"ca" help:"PEM files of certificate authorities to trust, beside the system's, when calling a service or a partner. Clients are given the first."`
	RecoveryKey          string        `yaml:"recovery_key" help:"The public key that backups are encrypted to."`
	Dialect              dialect.Name  `yaml:"dialect" help:"The dialect for requests whose token names none: plugtests, mcop, openmcx, streamwide, kapsch, strict or one of your own. Empty: none."`
	Dialects             dialect.Table `yaml:"dialects" help:"Your own dialects. Each has a name, may have a preset as its base, and sets any of the switches strict, short_verifier, optional_pkce, query_parameters, keep_refresh_token, envelope, hex_user_id, direct_keys, unchecked_signatures, always_send_document, xcap_root, signer, key_framing and bare_mcdata_enabler (docs/dialects.md)."`
	SignallingProtection bool          `yaml:"signalling_protection" help:"Tell handsets, in the initial and service configurations, to encrypt and sign their SIP bodies under a CSK."`
	Log                  Log           `yaml:"log"`
	Trace                Trace         `yaml:"trace" help:"What each service keeps for mcx trace and the console."`
	HTTP                 HTTP          `yaml:"http" help:"Limits of each HTTP listener."`
	Trust                Trust         `yaml:"trust" help:"Whom the KMS, CMS and GMS believe."`
	IdMS                 IdMS          `yaml:"idms" help:"Identity management server."`
	KMS                  KMS           `yaml:"kms" help:"Key management server."`
	CMS                  CMS           `yaml:"cms" help:"Configuration management server."`
	GMS                  GMS           `yaml:"gms" help:"Group management server."`
	Proxy                Server        `yaml:"proxy" help:"The HTTP proxy for handsets (TS 24.482 annex A)."`
	IMS                  IMS           `yaml:"ims" help:"The stand-in IMS and MC server, at which a handset registers and affiliates."`
	Console              Server        `yaml:"console" help:"The web console."`
}

// Log sets what is written to standard error.
type Log struct {
	Level  string `yaml:"level" help:"debug, info, warn or error. Findings and refusals are logged at info."`
	Format string `yaml:"format" help:"text or json."`
}

// HTTP holds the limits of an HTTP listener.
type HTTP struct {
	MaxRequests   int           `yaml:"max_requests" help:"Requests in progress at once. Further ones get 503 with Retry-After."`
	HeaderTimeout time.Duration `yaml:"header_timeout" help:"Time allowed for the TLS handshake, and for a request's headers."`
	BodyTimeout   time.Duration `yaml:"body_timeout" help:"Time allowed for a whole request, and again for its answer."`
	IdleTimeout   time.Duration `yaml:"idle_timeout" help:"How long an unused connection stays open."`
	ShutdownGrace time.Duration `yaml:"shutdown_grace" help:"How long requests in progress may take to finish at shutdown."`
}

// Default returns the settings of a core for domain, placed at site.
func Default(domain string, site Site) *Config {
	c := &Config{
		Dir:         ".",
		Domain:      domain,
		CA:          []string{"ca.pem"},
		RecoveryKey: "recovery.pub",
		Log:         Log{Level: "info", Format: "text"},
		HTTP: HTTP{
			MaxRequests: 2048, HeaderTimeout: 10 * time.Second, BodyTimeout: time.Minute,
			IdleTimeout: 2 * time.Minute, ShutdownGrace: 10 * time.Second,
		},
		Trace:   defaultTrace(),
		Trust:   defaultTrust(),
		IdMS:    defaultIdMS(),
		KMS:     defaultKMS(domain),
		CMS:     defaultCMS(domain),
		GMS:     defaultGMS(domain),
		Proxy:   defaultServer("proxy"),
		IMS:     defaultIMS(),
		Console: defaultServer("console"),
	}
	c.Place(site)
	return c
}

// Path resolves a file name given in the settings.
func (c *Config) Path(name string) string {
	if name == "" || filepath.IsAbs(name) {
		return name
	}
	return filepath.Join(c.Dir, name)
}

// Endpoints returns the addresses that clients are given, with the CA's path
// as it is written in the settings.
func (c *Config) Endpoints() endpoints.Endpoints {
	e := endpoints.Endpoints{
		Domain:  c.Domain,
		IdMS:    endpoints.IdMS{Issuer: c.IdMS.URL},
		KMS:     endpoints.KMS{URL: c.KMS.URL, URI: c.KMS.URI},
		CMS:     endpoints.XCAP{Root: c.CMS.XCAPRoot(), SIP: c.CMS.SIP.Address, PSI: c.CMS.PSI},
		GMS:     endpoints.XCAP{Root: c.GMS.XCAPRoot(), SIP: c.GMS.SIP.Address, PSI: c.GMS.PSI, Signer: c.GMS.SignerURI()},
		IMS:     c.IMS.endpoints(),
		Console: c.Console.URL,
		Proxy:   c.Proxy.URL,

		SignallingProtection: c.SignallingProtection,
	}
	if len(c.CA) > 0 {
		e.CA = c.CA[0]
	}
	return e
}

// Check lists every setting that cannot work.
func (c *Config) Check() error {
	var p problems
	p.require(validHost(c.Domain), "domain", "%q is not a domain name", c.Domain)
	p.require(c.Store == "" || strings.HasPrefix(c.Store, "postgres://") || strings.HasPrefix(c.Store, "postgresql://"),
		"store", "must be empty or a postgres:// URL")
	p.add("dialect", c.Dialects.Check(c.Dialect))
	p.add("dialects", c.Dialects.Validate())
	p.require(new(slog.Level).UnmarshalText([]byte(c.Log.Level)) == nil,
		"log.level", "%q is not debug, info, warn or error", c.Log.Level)
	p.require(slices.Contains([]string{"text", "json"}, c.Log.Format), "log.format", "%q is not text or json", c.Log.Format)
	p.require(c.HTTP.MaxRequests > 0, "http.max_requests", "must be at least 1")
	p.require(min(c.HTTP.HeaderTimeout, c.HTTP.BodyTimeout, c.HTTP.IdleTimeout) > 0, "http", "every timeout must be above zero")
	for _, name := range ServerNames() {
		c.Server(name).check(&p, name)
	}
	c.Trace.check(&p)
	c.Trust.check(&p)
	c.Trust.checkDialects(&p, c.Dialects)
	c.IdMS.check(&p)
	c.KMS.check(&p)
	c.CMS.check(&p)
	c.GMS.check(&p)
	c.IMS.check(&p)
	return errors.Join(p...)
}

// problems collects faults, each under the key at fault.
type problems []error

func (p *problems) add(key string, err error) {
	if err != nil {
		*p = append(*p, fmt.Errorf("%s: %w", key, err))
	}
}

func (p *problems) require(ok bool, key, format string, args ...any) {
	if !ok {
		p.add(key, fmt.Errorf(format, args...))
	}
}
