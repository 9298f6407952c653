package admin

import (
	"context"
	"net/http"
	"slices"
	"time"
)

// Scope is the OAuth scope that opens this API.
const Scope = "mcxcore:admin"

// A TokenRequest names whom to mint a token for: a login, a server or the administrator.
type TokenRequest struct {
	Login  string   `json:"login,omitempty"`
	Server string   `json:"server,omitempty"` // its ID or client ID
	Admin  bool     `json:"admin,omitempty"`
	Scopes []string `json:"scopes,omitempty"` // default: all of that identity's
}

// Validate refuses a request that does not name exactly one identity.
func (r TokenRequest) Validate() error {
	return exactlyOne("login, server and admin", r.Login != "", r.Server != "", r.Admin)
}

func exactlyOne(of string, given ...bool) error {
	if len(slices.DeleteFunc(given, func(b bool) bool { return !b })) != 1 {
		return Errorf(http.StatusBadRequest, "name exactly one of %s", of)
	}
	return nil
}

// A Token is a minted access token.
type Token struct {
	AccessToken string    `json:"access_token"`
	Expires     time.Time `json:"expires"`
}

// A Revocation names what to revoke: all tokens of a login or of a server, or
// those of the one session that a token belongs to.
type Revocation struct {
	Login  string `json:"login,omitempty"`
	Server string `json:"server,omitempty"`
	Token  string `json:"token,omitempty"`
}

// Validate refuses a revocation that does not name exactly one thing.
func (r Revocation) Validate() error {
	return exactlyOne("login, server and token", r.Login != "", r.Server != "", r.Token != "")
}

// A SigningKey describes a key of the IdMS.
type SigningKey struct {
	ID        string    `json:"id"`
	Algorithm string    `json:"algorithm"`
	Created   time.Time `json:"created"`
	// Expires is when a replaced key stops being published. It is zero for
	// the key that signs.
	Expires time.Time `json:"expires,omitzero"`
}

// A KeyRotation asks for a new signing key.
type KeyRotation struct {
	Algorithm string `json:"algorithm,omitempty"` // default: as configured
	// DropOld ends the old keys at once, and with them all access tokens.
	DropOld bool `json:"drop_old,omitempty"`
}

// MintToken issues an access token without a login.
func (c *Client) MintToken(ctx context.Context, r TokenRequest) (Token, error) {
	return call[Token](ctx, c, IdMS, http.MethodPost, "/tokens", r)
}

// Revoke withdraws tokens.
func (c *Client) Revoke(ctx context.Context, r Revocation) error {
	_, err := call[None](ctx, c, IdMS, http.MethodPost, "/revocations", r)
	return err
}

// SigningKeys returns the published keys, the one that signs first.
func (c *Client) SigningKeys(ctx context.Context) ([]SigningKey, error) {
	return get[[]SigningKey](ctx, c, IdMS, "/signing-keys")
}

// RotateSigningKey makes a new signing key and returns the published keys.
func (c *Client) RotateSigningKey(ctx context.Context, r KeyRotation) ([]SigningKey, error) {
	return call[[]SigningKey](ctx, c, IdMS, http.MethodPost, "/signing-keys", r)
}
