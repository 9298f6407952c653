package config

import (
	"crypto/sha256"
	"encoding/hex"
	"slices"
	"strings"
	"time"
)

// IdMS holds the settings of the identity management server. Its URL is the
// issuer of the tokens.
type IdMS struct {
	Server `yaml:",inline"`

	Algorithm       string            `yaml:"algorithm" help:"RS256 or ES256, for the first signing key and for later ones unless their rotation names another. Many handsets verify only RS256."`
	KeyRotation     time.Duration     `yaml:"key_rotation" help:"The age at which the signing key is replaced. 0s: only by mcx idms rotate-key, which suits servers that are given the key by hand."`
	AccessLifetime  time.Duration     `yaml:"access_token_lifetime" help:"How long access and ID tokens last."`
	RefreshLifetime time.Duration     `yaml:"refresh_token_lifetime" help:"How long a handset may go without refreshing."`
	RefreshRetry    time.Duration     `yaml:"refresh_retry" help:"How long a used refresh token still works while its successor is unused, for a handset that lost the answer. 0s: a retry ends the session."`
	Audience        []string          `yaml:"audience" help:"The aud claim of access tokens. Empty: the client ID."`
	ExtraScopes     []string          `yaml:"extra_scopes" help:"Scopes of your own that any user or server may ask for."`
	ExtraClaims     map[string]string `yaml:"extra_claims" help:"Claims of your own, added to every token."`
	UserField       string            `yaml:"user_field" help:"The name of the login form's first field. Both user and username are always accepted."`
	MaxHashing      int               `yaml:"max_hashing" help:"Passwords hashed at once, at 19 MiB each. Further logins queue. 0: one for each processor."`
	MaxRequest      int64             `yaml:"max_request" help:"Largest body of a login or token request, in bytes."`
	UserWrites      int64             `yaml:"user_writes" help:"Logins and refreshes that one user may make in a day. 0: no limit."`
	UserBytes       int64             `yaml:"user_bytes" help:"Bytes of sessions that one user's logins may store in a day; a login takes about 1,000. 0: no limit."`
	FrontEnds       []string          `yaml:"front_ends" help:"Addresses or prefixes of load balancers whose X-Forwarded-For names the source of a login, for throttling."`
	Partners        []Partner         `yaml:"partners" help:"IdMSs of other domains, for token exchange in both directions. Each has an issuer, and may have jwks_url or keys (a JWKS or PEM file), domains (whose users may visit under their own IDs) and users (a partner's service ID mapped to a login here)."`
	VisitLifetime   time.Duration     `yaml:"visit_lifetime" help:"How long a partner's user may refresh here before their own IdMS must vouch for them again."`
	ServiceClients  []ServiceClient   `yaml:"service_clients" help:"The core's own OAuth clients: admin (the mcx command), kms, cms, gms and mcx-ims, each with the SHA-256 of its secret. They get tokens for the identities in their own sections."`
}

// A Partner is the IdMS of another domain (TS 33.180 B.7).
type Partner struct {
	Issuer `yaml:",inline"`
	Users  map[string]string `yaml:"users,omitempty"`
}

// AdminClientID is the client ID of the mcx command. A service uses its name.
const AdminClientID = "admin"

// A ServiceClient is one of the core's own parts, as a client of the IdMS.
type ServiceClient struct {
	ClientID     string `yaml:"client_id"`
	SecretSHA256 string `yaml:"secret_sha256"` // hex
}

func defaultIdMS() IdMS {
	return IdMS{
		Server: defaultServer("idms"), Algorithm: "RS256", UserField: "user", MaxRequest: 64 << 10, UserWrites: 100_000, UserBytes: 4 << 20,
		AccessLifetime: time.Hour, RefreshLifetime: 30 * 24 * time.Hour, RefreshRetry: 30 * time.Second, VisitLifetime: 12 * time.Hour,
	}
}

// AuthorizationEndpoint returns the URL at which a handset starts its login.
func (i *IdMS) AuthorizationEndpoint() string { return i.URL + "/idms/authorize" }

// TokenEndpoint returns the URL at which clients get tokens.
func (i *IdMS) TokenEndpoint() string { return i.URL + "/idms/token" }

func (i *IdMS) check(p *problems) {
	p.require(i.Algorithm == "RS256" || i.Algorithm == "ES256", "idms.algorithm", "%q is not RS256 or ES256", i.Algorithm)
	p.require(i.KeyRotation == 0 || i.KeyRotation >= i.AccessLifetime, "idms.key_rotation", "must be 0s, or at least access_token_lifetime")
	p.require(min(i.AccessLifetime, i.RefreshLifetime, i.VisitLifetime) >= time.Second, "idms", "every lifetime must be at least 1s")
	p.require(i.RefreshRetry >= 0 && i.RefreshRetry <= time.Hour, "idms.refresh_retry", "must be from 0s to 1h")
	p.require(i.UserField != "" && i.UserField != "password", "idms.user_field", "must be a name other than password")
	p.require(i.MaxRequest >= 4096, "idms.max_request", "must be at least 4096")
	p.require(min(int64(i.MaxHashing), i.UserWrites, i.UserBytes) >= 0, "idms", "max_hashing, user_writes and user_bytes must not be negative")
	p.require(!slices.ContainsFunc(i.ExtraScopes, func(s string) bool { return s == "" || strings.Contains(s, " ") || strings.HasPrefix(s, "mcxcore:") }),
		"idms.extra_scopes", "each must be one word that does not begin with mcxcore:")
	_, err := Prefixes(i.FrontEnds)
	p.add("idms.front_ends", err)
	for _, partner := range i.Partners {
		partner.check(p, "idms.partners")
	}
	for _, c := range i.ServiceClients {
		sum, err := hex.DecodeString(c.SecretSHA256)
		p.require(err == nil && len(sum) == sha256.Size, "idms.service_clients", "secret_sha256 of %q must be 64 hex digits", c.ClientID)
	}
}

// ServiceIdentities returns the identities that one of the core's own clients
// may hold keys for. The first is the subject of its tokens.
func (c *Config) ServiceIdentities(clientID string) []string {
	switch clientID {
	case "cms":
		return []string{c.CMS.PSI}
	case "gms":
		return append([]string{c.GMS.PSI, c.GMS.SignerURI()}, c.GMS.DialectSigners(c.Dialects)...)
	case IMSClientID:
		return []string{c.IMSIdentity()}
	default:
		return nil
	}
}
