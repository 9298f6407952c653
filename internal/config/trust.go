package config

import (
	"net/url"
	"slices"
	"strings"

	"github.com/mcxcore/mcxcore/internal/config/dialect"
)

// Trust says whose word the KMS, CMS and GMS take for a caller's identity.
// Trusted SIP cores are set with each SIP listener.
type Trust struct {
	OwnIdMS       bool       `yaml:"own_idms" help:"Accept the tokens of this core's IdMS. If false, the services get their own tokens from the first of providers."`
	Providers     []Provider `yaml:"providers" help:"Other OpenID providers whose access tokens count. Each has an issuer and the domains it may speak for, and may have jwks_url or keys (a JWKS or PEM file), audience, claims (other names for mcptt_id, mcvideo_id, mcdata_id and scope), servers (subjects that are MC servers), admins (subjects that may administer this core) and dialect."`
	Scopes        string     `yaml:"scopes" help:"What a token without the scope for a request meets: enforce (403), warn (a finding) or off."`
	HTTPPeers     []string   `yaml:"http_peers" help:"Addresses or prefixes whose X-3GPP-Asserted-Identity is believed."`
	HTTPPeerNames []string   `yaml:"http_peer_names" help:"The same by a DNS name, URI or common name in a verified client certificate; see tls.client_ca."`
	Servers       []string   `yaml:"servers" help:"Identities of MC servers that a trusted peer may assert, beside the servers of the roster."`
}

// The values of Trust.Scopes.
const (
	ScopesEnforce = "enforce"
	ScopesWarn    = "warn"
	ScopesOff     = "off"
)

// An Issuer is another party that signs tokens.
type Issuer struct {
	URL     string   `yaml:"issuer"`
	JWKSURL string   `yaml:"jwks_url,omitempty"`
	Keys    string   `yaml:"keys,omitempty"`
	Domains []string `yaml:"domains,omitempty"`
}

// A Provider is an OpenID provider other than this core's IdMS.
type Provider struct {
	Issuer   `yaml:",inline"`
	Audience string       `yaml:"audience,omitempty"`
	Claims   ClaimNames   `yaml:"claims,omitempty"`
	Servers  []string     `yaml:"servers,omitempty"`
	Admins   []string     `yaml:"admins,omitempty"`
	Dialect  dialect.Name `yaml:"dialect,omitempty"`
}

// ClaimNames renames the claims of a provider's tokens.
type ClaimNames struct {
	MCPTTID   string `yaml:"mcptt_id,omitempty"`
	MCVideoID string `yaml:"mcvideo_id,omitempty"`
	MCDataID  string `yaml:"mcdata_id,omitempty"`
	Scope     string `yaml:"scope,omitempty"`
}

func defaultTrust() Trust { return Trust{OwnIdMS: true, Scopes: ScopesEnforce} }

// SpeaksFor reports whether a service ID is in one of the issuer's domains.
// The domain "tel" stands for all tel: URIs.
func (i *Issuer) SpeaksFor(id string) bool {
	// All after the first @ must match, so nothing can hide in a parameter.
	_, domain, ok := strings.Cut(id, "@")
	if !ok && strings.HasPrefix(id, "tel:") {
		domain = "tel"
	}
	return slices.ContainsFunc(i.Domains, func(d string) bool { return strings.EqualFold(d, domain) })
}

func (i *Issuer) check(p *problems, key string) {
	u, err := url.Parse(i.URL)
	p.require(err == nil && (u.Scheme == "https" || u.Scheme == "http") && u.Host != "", key, "issuer %q is not an http or https URL", i.URL)
	p.require(i.JWKSURL == "" || i.Keys == "", key, "%s has both jwks_url and keys", i.URL)
	for _, domain := range i.Domains {
		p.require(validHost(domain), key, "%q is not a domain name", domain)
	}
}

func (t *Trust) check(p *problems) {
	p.require(t.OwnIdMS || len(t.Providers) > 0, "trust.own_idms", "false needs an entry in trust.providers")
	p.require(slices.Contains([]string{ScopesEnforce, ScopesWarn, ScopesOff}, t.Scopes), "trust.scopes", "%q is not enforce, warn or off", t.Scopes)
	_, err := Prefixes(t.HTTPPeers)
	p.add("trust.http_peers", err)
	for _, provider := range t.Providers {
		provider.check(p, "trust.providers")
		p.require(len(provider.Domains)+len(provider.Servers)+len(provider.Admins) > 0,
			"trust.providers", "%s needs the domains that it may speak for", provider.URL)
		p.add("trust.providers", provider.Dialect.Check())
	}
}
