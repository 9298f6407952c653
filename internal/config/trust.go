package config

import (
	"net/url"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/mcxcore/mcxcore/internal/config/dialect"
	"github.com/mcxcore/mcxcore/internal/mc/mcid"
)

// Trust says whose word the KMS, CMS and GMS take for a caller's identity.
// Trusted SIP cores are set with each SIP listener.
type Trust struct {
	OwnIdMS       bool       `yaml:"own_idms" help:"Accept the tokens of this core's IdMS. If false, the services get their own tokens from the first of providers."`
	Providers     []Provider `yaml:"providers" help:"Other OpenID providers whose access tokens count. Each has an issuer and the domains it may speak for, and may have jwks_url or keys (a JWKS or PEM file), audience, claims (other names for mcptt_id, mcvideo_id, mcdata_id and scope), servers (subjects that are MC servers' identities), subjects (other subjects, each with the identities of the server that it is), admins (subjects that may administer this core), dialect, and own_tokens (endpoint, client_ids, scope and audience with which our services ask it for tokens)."`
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
	Issuer    `yaml:",inline"`
	Audience  string                `yaml:"audience,omitempty"`
	Claims    ClaimNames            `yaml:"claims,omitempty"`
	Servers   []string              `yaml:"servers,omitempty"`
	Subjects  map[string]Identities `yaml:"subjects,omitempty"`
	Admins    []string              `yaml:"admins,omitempty"`
	Dialect   dialect.Name          `yaml:"dialect,omitempty"`
	OwnTokens OwnTokens             `yaml:"own_tokens,omitempty"`
}

// Identities are those of one MC server, its public service identity first. In
// YAML a single one needs no list.
type Identities []string

// UnmarshalYAML implements [yaml.Unmarshaler].
func (ids *Identities) UnmarshalYAML(node *yaml.Node) error {
	if node.Kind == yaml.ScalarNode {
		*ids = Identities{node.Value}
		return nil
	}
	return node.Decode((*[]string)(ids))
}

// IdentitiesOf returns the identities of the server that a token's subject is,
// or none.
func (p *Provider) IdentitiesOf(subject string) []string {
	if slices.Contains(p.Servers, subject) && p.Subjects[subject] == nil {
		return []string{subject}
	}
	return p.Subjects[subject]
}

// OwnTokens says how the core's services ask a provider for their own tokens.
type OwnTokens struct {
	Endpoint  string            `yaml:"endpoint,omitempty"`   // default: by discovery
	ClientIDs map[string]string `yaml:"client_ids,omitempty"` // by service; default: its name
	Scope     string            `yaml:"scope,omitempty"`
	Audience  string            `yaml:"audience,omitempty"`
}

// ServerIdentities returns, in canonical form, every identity that the settings
// give to a server, and the domain's security identifier (TS 33.180 5.4). No
// user may have one, since the KMS would give both the same keys.
func (c *Config) ServerIdentities() map[string]bool {
	all := slices.Concat([]string{c.Domain, "sip:" + c.Domain}, c.CSKRecipients(), c.Trust.Servers, c.ServiceIdentities("cms"), c.ServiceIdentities("gms"))
	for _, client := range c.IdMS.ServiceClients {
		all = append(all, c.ServiceIdentities(client.ClientID)...)
	}
	for _, p := range c.Trust.Providers {
		all = append(all, p.Servers...)
		for _, ids := range p.Subjects {
			all = append(all, ids...)
		}
	}
	set := make(map[string]bool, len(all))
	for _, id := range all {
		set[mcid.Canonical(id)] = true
	}
	return set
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
	domain := mcid.Host(id)
	switch {
	case strings.HasPrefix(id, "tel:") && !strings.Contains(id, "@"):
		domain = "tel"
	case domain == "" || !strings.HasSuffix(strings.ToLower(id), "@"+domain):
		// A user's ID has a user part, and no port or parameter to hide another in.
		return false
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
		p.require(len(provider.Domains)+len(provider.Servers)+len(provider.Subjects)+len(provider.Admins) > 0,
			"trust.providers", "%s needs the domains that it may speak for", provider.URL)
		for subject, ids := range provider.Subjects {
			p.require(subject != "" && len(ids) > 0, "trust.providers", "each of the subjects of %s needs a name and an identity", provider.URL)
			for _, id := range ids {
				p.add("trust.providers", mcid.CheckServer(id))
			}
		}
	}
}

func (t *Trust) checkDialects(p *problems, dialects dialect.Table) {
	for _, provider := range t.Providers {
		p.add("trust.providers", dialects.Check(provider.Dialect))
	}
}
