package provider

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/ory/fosite"

	"github.com/mcxcore/mcxcore/oidc"
)

// A Partner is the IdMS of another domain. Our users may get security tokens
// for it, and its users may redeem theirs here as far as Admit lets them.
type Partner struct {
	Issuer string
	// Verifier checks its security tokens.
	Verifier *oidc.Verifier
	// Admit says as whom the bearer of a verified security token is served,
	// or returns ErrNotFound. It is asked again at each refresh. If it is nil,
	// none of the partner's users is admitted.
	Admit func(context.Context, *oidc.Claims) (*User, error)
}

const (
	ruleExchange  = "TS 33.180 B.7.2"
	ruleAssertion = "TS 33.180 B.7.4"

	jwtTokenType    = "urn:ietf:params:oauth:token-type:jwt"
	accessTokenType = "urn:ietf:params:oauth:token-type:access_token"
)

var invalidTarget = &fosite.RFC6749Error{ErrorField: "invalid_target", CodeField: http.StatusBadRequest}

// partnerAt returns the partner whose issuer is address or, failing that, one
// that address is an endpoint of.
func (p *Provider) partnerAt(address string) *Partner {
	var found *Partner
	for i, partner := range p.config.Partners {
		if partner.Issuer == address {
			return &p.config.Partners[i]
		}
		if strings.HasPrefix(address, strings.TrimSuffix(partner.Issuer, "/")+"/") {
			found = &p.config.Partners[i]
		}
	}
	return found
}

// checkExchange prepares a security token (TS 33.180 B.8) for one of our users.
func (p *Provider) checkExchange(ctx context.Context, s *session, client *Client, form url.Values) error {
	resource, tokenType := form.Get("resource"), form.Get("subject_token_type")
	if tokenType != jwtTokenType && tokenType != accessTokenType {
		return refuse(fosite.ErrInvalidRequest, ruleExchange, "subject_token_type must be %s", jwtTokenType)
	}
	c, err := p.Verify(ctx, form.Get("subject_token"))
	if errors.Is(err, oidc.ErrInvalidToken) {
		return refuse(fosite.ErrInvalidRequest, "RFC 8693 2.2.2", "subject_token: %v", err)
	} else if err != nil {
		return fault(err)
	}
	ids := c.IDs.All()
	if c.Login == "" || len(ids) == 0 {
		return refuse(fosite.ErrInvalidRequest, ruleExchange, "subject_token is not that of a user of this domain with a service ID")
	}
	s.Who = ids[0]
	// A visitor may be served as one of our users, but we do not vouch for them.
	g, err := p.loadGrant(ctx, c.Session)
	if err != nil {
		return err
	}
	if g.Visitor != nil {
		return refuse(fosite.ErrInvalidRequest, ruleExchange, "subject_token is that of a visitor from %s, who must exchange a token there", g.Visitor.Issuer)
	}
	partner := p.partnerAt(resource)
	if partner == nil {
		return refuse(invalidTarget, ruleExchange, "the resource %.200q is not a partner of this IdMS", resource)
	}
	s.token = oidc.Claims{
		Subject: c.Subject, IDs: c.IDs, Name: c.Name, Audience: slices.Compact([]string{client.ID, resource, partner.Issuer}),
		Expiry: p.config.Now().Add(securityTokenLifetime),
	}
	return nil
}

func (p *Provider) addSecurityToken(ctx context.Context, s *session, w fosite.AccessResponder) error {
	token, err := p.sign(ctx, &s.token)
	w.SetAccessToken(token)
	w.SetTokenType(fosite.BearerAccessToken)
	w.SetExtra("issued_token_type", jwtTokenType)
	return err
}

// checkAssertion starts a session for a partner's user.
func (p *Provider) checkAssertion(ctx context.Context, s *session, client *Client, form url.Values) error {
	visitor, err := p.readAssertion(ctx, form.Get("assertion"))
	if errors.Is(err, oidc.ErrInvalidToken) {
		return refuse(fosite.ErrInvalidGrant, ruleAssertion, "assertion: %v", err)
	} else if err != nil {
		return fault(err)
	}
	asked, err := p.readScopes(s.notes, client, form)
	if err != nil {
		return err
	}
	u, err := p.admit(ctx, visitor)
	if errors.Is(err, ErrNotFound) || err == nil && u.Disabled {
		return refuse(fosite.ErrInvalidGrant, ruleAssertion, "the user %q of %s is not admitted here", visitor.IDs.All(), visitor.Issuer)
	} else if err != nil {
		return fault(err)
	}
	begun, err := p.begin(s.notes, client, u, asked)
	if err != nil {
		return err
	}
	*s = *begun
	s.Visitor = visitor
	p.prepareToken(s, u, s.Claims.Scopes)
	if err := p.charge(u, smallRecordSize); err != nil {
		return err
	}
	return p.markUsed(ctx, visitor)
}

func (p *Provider) readAssertion(ctx context.Context, assertion string) (*oidc.Claims, error) {
	claimed, err := oidc.ParseUnverified(assertion)
	if err != nil {
		return nil, err
	}
	partner := p.partnerAt(claimed.Issuer)
	if partner == nil || partner.Verifier == nil {
		return nil, refuse(fosite.ErrInvalidGrant, ruleAssertion, "the assertion's issuer %.200q is not a partner of this IdMS", claimed.Issuer)
	}
	// RFC 7523 3: the token endpoint may stand for the server.
	audience := p.config.Issuer
	if slices.Contains(claimed.Audience, audience+tokenPath) {
		audience += tokenPath
	}
	return partner.Verifier.VerifyIDToken(ctx, assertion, audience)
}

// admit never passes on a restricted scope: a partner cannot make an administrator.
func (p *Provider) admit(ctx context.Context, visitor *oidc.Claims) (*User, error) {
	partner := p.partnerAt(visitor.Issuer)
	if partner == nil || partner.Admit == nil {
		return nil, ErrNotFound
	}
	u, err := partner.Admit(ctx, visitor)
	if err != nil {
		return nil, err
	}
	limited := *u
	limited.Scopes = nil
	return &limited, nil
}

// markUsed lets an assertion be used once. It compares the claims, since jti is
// optional and one token can be encoded in several ways.
func (p *Provider) markUsed(ctx context.Context, assertion *oidc.Claims) error {
	content, err := json.Marshal(assertion)
	if err != nil {
		return fault(err)
	}
	return fault(p.config.Storage.Update(ctx, "assertion/"+digest(string(content)), func(r *Record) error {
		if r.Data != nil {
			return refuse(fosite.ErrInvalidGrant, "RFC 7523 3", "the assertion has been used before")
		}
		*r = Record{Data: []byte("{}"), Expires: assertion.Expiry.Add(retention)}
		return nil
	}))
}

func (p *Provider) addVisitorTokens(ctx context.Context, s *session, w fosite.AccessResponder) error {
	access, err := p.signAccessToken(ctx, &s.token)
	if err != nil {
		return err
	}
	refresh := s.family.newToken()
	s.Refresh, s.Expires = digest(refresh), p.refreshExpiry(&s.grant)
	w.SetAccessToken(access)
	w.SetTokenType(fosite.BearerAccessToken)
	w.SetExtra("refresh_token", refresh)
	if err := p.addIDToken(ctx, s, w); err != nil {
		return err
	}
	return p.createGrant(ctx, s)
}
