package config

import (
	"cmp"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/mcxcore/mcxcore/internal/config/dialect"
	"github.com/mcxcore/mcxcore/internal/mc/mcid"
)

// GMS holds the settings of the group management server.
type GMS struct {
	Documents `yaml:",inline"`

	CreationXUI       string   `yaml:"creation_xui" help:"The shared directory in which groups are created: the group-creation-XUI of the initial configuration."`
	Creators          []string `yaml:"creators" help:"Identities that may create groups, beside administrators. * is everyone outside the partners' domains."`
	Regroupers        []string `yaml:"regroupers" help:"Identities that may regroup any group, as administrators may. A user whose profile has allow-regroup may regroup only groups that they may read."`
	MaxGroupsPerUser  int      `yaml:"max_groups_per_user" help:"How many groups one user may create."`
	MaxMembersPerUser int      `yaml:"max_members_per_user" help:"How many members one user's groups may list in all."`

	Signer         string        `yaml:"signer" help:"The identity that signs group keys. Empty: the XCAP root followed by /org.3gpp.MCPTT-GKTP/ (TS 24.481 7.4.2)."`
	RekeyEvery     time.Duration `yaml:"rekey_every" help:"Replace a group key that has been active for this long. 0s: only when a member leaves or is disabled, and by command."`
	RekeyAhead     time.Duration `yaml:"rekey_ahead" help:"Send a scheduled key this long before its activation, beside the current one. Some clients take only one key."`
	HideIdentities bool          `yaml:"hide_identities" help:"Name signer and recipient of a group key by UID instead of URI (TS 33.180 E.7)."`
	SecurityPolicy bool          `yaml:"security_policy" help:"Add the SRTP security policy payload to group key messages."`

	Partners []PartnerGMS `yaml:"partners" help:"The GMSs of other systems, each with domain, xcap_root, sip (host:port), psi and, optionally, transport (tcp, udp or tls), signer and the token_endpoint of its IdMS."`
}

// PartnerGMS is one row of the routing table to other GMSs (TS 24.481 clause
// 6.2.5). The rows are also the authorized GMS list.
type PartnerGMS struct {
	Domain    string `yaml:"domain"` // the host part of its group IDs
	XCAPRoot  string `yaml:"xcap_root"`
	SIP       string `yaml:"sip"`
	PSI       string `yaml:"psi"`
	Transport string `yaml:"transport,omitempty"`
	Signer    string `yaml:"signer,omitempty"`
	// TokenEndpoint is that of the partner's IdMS, for the profiles of our users.
	TokenEndpoint string `yaml:"token_endpoint,omitempty"`
}

func defaultGMS(domain string) GMS {
	return GMS{
		Documents:         defaultDocuments("gms", domain),
		CreationXUI:       mcid.GroupCreationXUI(domain),
		Creators:          []string{"*"},
		MaxGroupsPerUser:  100,
		MaxMembersPerUser: 50_000,
	}
}

// SignerURI returns the identity that signs group keys.
func (g *GMS) SignerURI() string { return cmp.Or(g.Signer, signerAt(g.XCAPRoot())) }

// SignerFor returns the identity that signs group keys in one dialect.
func (g *GMS) SignerFor(d dialect.Groups) string {
	if d.Signer == "" {
		return g.SignerURI()
	}
	return d.Signer.Expand(g.XCAPRoot(), g.PSI)
}

// DialectSigners returns the identities that the GMS needs only for dialects.
func (g *GMS) DialectSigners(dialects dialect.Table) []string {
	var signers []string
	for _, name := range dialects.Names() {
		signer := g.SignerFor(dialects.Of(name).Groups)
		if signer != g.PSI && signer != g.SignerURI() && !slices.Contains(signers, signer) {
			signers = append(signers, signer)
		}
	}
	return signers
}

// SignerURI returns the identity that signs the partner's group keys.
func (p *PartnerGMS) SignerURI() string { return cmp.Or(p.Signer, signerAt(p.XCAPRoot)) }

// PartnerTokenEndpoint returns the token endpoint that is set for a partner, or
// else that of the first trusted issuer for its domain, or "".
func (c *Config) PartnerTokenEndpoint(p PartnerGMS) string {
	if p.TokenEndpoint != "" {
		return p.TokenEndpoint
	}
	var issuers []Issuer
	for _, partner := range c.IdMS.Partners {
		issuers = append(issuers, partner.Issuer)
	}
	for _, provider := range c.Trust.Providers {
		issuers = append(issuers, provider.Issuer)
	}
	for _, issuer := range issuers {
		if issuer.SpeaksFor("sip:user@" + p.Domain) {
			idms := IdMS{Server: Server{URL: issuer.URL}}
			return idms.TokenEndpoint()
		}
	}
	return ""
}

func signerAt(root string) string { return strings.TrimSuffix(root, "/") + "/" + mcid.GKTPAUID + "/" }

func (g *GMS) check(p *problems) {
	g.Documents.check(p, "gms")
	p.require(g.CreationXUI != "", "gms.creation_xui", "must not be empty")
	p.require(g.MaxGroupsPerUser > 0, "gms.max_groups_per_user", "must be at least 1")
	p.require(g.MaxMembersPerUser > 0, "gms.max_members_per_user", "must be at least 1")
	p.require(g.RekeyEvery == 0 || g.RekeyEvery >= time.Minute, "gms.rekey_every", "must be 0s or at least 1m")
	p.require(g.RekeyAhead == 0 || g.RekeyAhead > 0 && g.RekeyAhead < g.RekeyEvery, "gms.rekey_ahead", "must be 0s or less than rekey_every")
	seen := map[string]bool{}
	for i, partner := range g.Partners {
		key, domain := fmt.Sprintf("gms.partners[%d]", i), strings.ToLower(partner.Domain)
		partner.check(p, key)
		p.require(!seen[domain], key+".domain", "%q has a row already", partner.Domain)
		p.require(partner.PSI != g.PSI, key+".psi", "%q is this GMS itself", partner.PSI)
		seen[domain] = true
	}
}

func (p *PartnerGMS) check(found *problems, key string) {
	found.require(validHost(p.Domain), key+".domain", "%q is not a domain name", p.Domain)
	isURL := func(text string) bool {
		u, err := url.Parse(text)
		return err == nil && (u.Scheme == "https" || u.Scheme == "http") && u.Host != ""
	}
	found.require(isURL(p.XCAPRoot), key+".xcap_root", "%q is not an http or https URL", p.XCAPRoot)
	found.require(p.TokenEndpoint == "" || isURL(p.TokenEndpoint), key+".token_endpoint", "%q is not an http or https URL", p.TokenEndpoint)
	found.require(validAddress(p.SIP), key+".sip", "%q is not a host and port", p.SIP)
	found.require(strings.HasPrefix(p.PSI, "sip") && mcid.Host(p.PSI) != "", key+".psi", "%q is not a SIP URI", p.PSI)
	found.require(p.Transport == "" || p.Transport == "tcp" || p.Transport == "udp" || p.Transport == "tls",
		key+".transport", "%q is not tcp, udp or tls", p.Transport)
}
