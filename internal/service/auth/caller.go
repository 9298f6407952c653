package auth

import (
	"cmp"
	"context"
	"net/http"
	"slices"
	"strings"

	"github.com/mcxcore/mcxcore/internal/config/dialect"
	"github.com/mcxcore/mcxcore/internal/service/exchange"
	"github.com/mcxcore/mcxcore/oidc"
)

// A Caller is who a request is from. The zero value is anonymous. It is small
// and survives JSON, so a subscription can keep it.
type Caller struct {
	// Login and IDs are a user's. An asserted user has one ID for all services.
	Login string          `json:"login,omitempty"`
	IDs   oidc.ServiceIDs `json:"ids,omitzero"`
	// Server is an MC server's public service identity, and Identities the
	// further ones that it holds keys for.
	Server     string   `json:"server,omitempty"`
	Identities []string `json:"identities,omitempty"`
	Admin      bool     `json:"admin,omitempty"`

	Access Access `json:"access,omitempty"`
	// Lax lets a missing scope pass, as a finding.
	Lax     bool         `json:"lax,omitempty"`
	Dialect dialect.Name `json:"dialect,omitempty"`

	// Asserted means that a trusted peer vouched for the caller, not a token.
	Asserted bool   `json:"asserted,omitempty"`
	ClientID string `json:"client_id,omitempty"`
	// Provider is the token's issuer, if that is not this core's IdMS.
	Provider string `json:"provider,omitempty"`
	// Subject, Session and Generation are the token's, to match withdrawals.
	Subject    string `json:"subject,omitempty"`
	Session    string `json:"session,omitempty"`
	Generation int64  `json:"generation,omitempty"`
	// Token is zero for an asserted caller.
	Token TokenLife `json:"token,omitzero"`
}

// TokenLife holds what ends a token apart from revocation.
type TokenLife struct {
	Key     string `json:"key,omitempty"` // the ID of the key that signed it
	Expires int64  `json:"expires"`       // Unix seconds
}

func lifeOf(t *oidc.Claims) TokenLife { return TokenLife{Key: t.KeyID, Expires: t.Expiry.Unix()} }

// Anonymous reports whether nothing is known of the caller.
func (c *Caller) Anonymous() bool { return c.Name() == "" && !c.Admin }

// Name returns the caller's first identity, for logs and messages.
func (c *Caller) Name() string {
	return cmp.Or(c.IDs.MCPTT, c.IDs.MCVideo, c.IDs.MCData, c.Server, c.Login, c.Subject)
}

// Is reports whether id is one of the caller's identities.
func (c *Caller) Is(id string) bool {
	return id != "" && (id == c.IDs.MCPTT || id == c.IDs.MCVideo || id == c.IDs.MCData ||
		id == c.Server || slices.Contains(c.Identities, id))
}

// Can reports whether the caller's scopes open r for any of the services, or,
// if none is given, for any service at all.
func (c *Caller) Can(r oidc.Resource, services ...oidc.Service) bool {
	return c.Lax || c.holds(r, services)
}

func (c *Caller) holds(r oidc.Resource, services []oidc.Service) bool {
	return c.Admin || slices.ContainsFunc(orAll(services), func(s oidc.Service) bool { return c.Access&bit(s, r) != 0 })
}

// Require is Can with the refusal as an *Error, and with a finding where only
// lax checks let the caller pass.
func (c *Caller) Require(ctx context.Context, r oidc.Resource, services ...oidc.Service) error {
	if c.holds(r, services) {
		return nil
	}
	if c.Anonymous() {
		return ErrNoCredentials
	}
	var wanted []string
	for _, s := range orAll(services) {
		wanted = append(wanted, oidc.Scope(s, r))
	}
	const rule = "TS 33.180 B.10"
	text := "the access token lacks the scope " + strings.Join(wanted, " or ")
	if c.Lax {
		exchange.Finding(ctx, rule, text)
		return nil
	}
	return &Error{Status: http.StatusForbidden, Code: "insufficient_scope", Rule: rule, Text: text}
}

// Access is a set of the twelve service scopes. Its bits are stored.
type Access uint16

// FullAccess holds every service scope.
const FullAccess Access = 1<<12 - 1

var allServices = oidc.Services()

func orAll(services []oidc.Service) []oidc.Service {
	if len(services) == 0 {
		return allServices
	}
	return services
}

func bit(s oidc.Service, r oidc.Resource) Access {
	i := slices.Index(allServices, s)
	if i < 0 {
		return 0
	}
	return 1 << (4*i + int(r))
}

// AccessOf returns the service scopes among scopes, of either generation.
func AccessOf(scopes oidc.Scopes) Access {
	var a Access
	for _, s := range allServices {
		for r := oidc.Calls; r <= oidc.GroupManagement; r++ {
			if scopes.Allow(s, r) {
				a |= bit(s, r)
			}
		}
	}
	return a
}
