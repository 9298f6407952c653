package ue

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"

	"github.com/mcxcore/mcxcore/internal/config/endpoints"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
	"github.com/mcxcore/mcxcore/oidc"
)

const maxDiscoverySize = 1 << 20

// An InitialConfigFunc returns the root of the UE initial configuration.
type InitialConfigFunc func(context.Context) (xmldoc.Element, error)

// LocateIdMS fills in the endpoints that known lacks: from OpenID discovery, or,
// at an IdMS that has none, from the UE initial configuration (TS 24.484 7.2.2.7).
// In that case JWKSURI may stay empty. initial may be nil.
func LocateIdMS(ctx context.Context, client *http.Client, known endpoints.IdMS, initial InitialConfigFunc) (*endpoints.IdMS, error) {
	fill := func(from endpoints.IdMS) {
		known.AuthorizationEndpoint = cmp.Or(known.AuthorizationEndpoint, from.AuthorizationEndpoint)
		known.TokenEndpoint = cmp.Or(known.TokenEndpoint, from.TokenEndpoint)
		known.JWKSURI = cmp.Or(known.JWKSURI, from.JWKSURI)
	}
	canLogIn := func() bool { return known.AuthorizationEndpoint != "" && known.TokenEndpoint != "" }
	if known.Issuer != "" && (!canLogIn() || known.JWKSURI == "") {
		discovered, err := discover(ctx, client, known.Issuer)
		if err != nil && !canLogIn() {
			return nil, fmt.Errorf("discovery: %w", err)
		}
		fill(discovered)
	}
	if !canLogIn() && initial != nil {
		root, err := initial(ctx)
		if err != nil {
			return nil, fmt.Errorf("the IdMS has no discovery document, and the initial configuration cannot stand in: %w", err)
		}
		fill(endpoints.IdMS{
			AuthorizationEndpoint: root.Find(mcdoc.UEInitConfig.Namespace, "idms-auth-endpoint").Value(),
			TokenEndpoint:         root.Find(mcdoc.UEInitConfig.Namespace, "idms-token-endpoint").Value(),
		})
	}
	if !canLogIn() {
		return nil, errors.New("neither discovery nor the initial configuration names the IdMS's endpoints; " +
			`give "authorization_endpoint" and "token_endpoint" under "idms" in endpoints.json`)
	}
	return &known, nil
}

// discover returns no endpoints and no error if the IdMS answers that it has no
// discovery document. An outage is an error, so that it cannot switch off the
// check of the ID token's signature.
func discover(ctx context.Context, client *http.Client, issuer string) (endpoints.IdMS, error) {
	var none, found endpoints.IdMS
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, strings.TrimSuffix(issuer, "/")+"/.well-known/openid-configuration", nil)
	if err != nil {
		return none, err
	}
	resp, err := client.Do(req)
	if err != nil {
		return none, err
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(io.LimitReader(resp.Body, maxDiscoverySize))
	switch {
	case err != nil:
		return none, err
	case resp.StatusCode == http.StatusTooManyRequests, resp.StatusCode >= http.StatusInternalServerError && resp.StatusCode != http.StatusNotImplemented:
		return none, fmt.Errorf("%s answers %d", req.URL, resp.StatusCode)
	case resp.StatusCode != http.StatusOK || !json.Valid(body):
		return none, nil
	}
	if err := json.Unmarshal(body, &found); err != nil {
		return none, err
	}
	if found.Issuer != "" && found.Issuer != issuer {
		return none, fmt.Errorf("the IdMS at %s calls itself %q; use that as the issuer", issuer, found.Issuer)
	}
	return found, nil
}

// OAuthClient returns a client of an IdMS that LocateIdMS has found. Without the
// IdMS's keys it reads ID tokens and does not verify them.
func OAuthClient(at *endpoints.IdMS) *oidc.Client {
	client := &oidc.Client{AuthorizationEndpoint: at.AuthorizationEndpoint, TokenEndpoint: at.TokenEndpoint}
	if at.JWKSURI != "" {
		client.Issuer, client.JWKSURL = at.Issuer, at.JWKSURI
	}
	return client
}
