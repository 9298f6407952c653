package oidc

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4/jwt"
)

// maxTokenSize bounds what is decoded.
const maxTokenSize = 16 << 10

// ServiceIDs are a user's identities (TS 33.180 B.2.1.3). That of a service
// the user lacks is empty.
type ServiceIDs struct {
	MCPTT   string `json:"mcptt_id,omitempty"`
	MCVideo string `json:"mcvideo_id,omitempty"`
	MCData  string `json:"mcdata_id,omitempty"`
}

// Of returns the ID for one service.
func (ids ServiceIDs) Of(s Service) string {
	switch s {
	case MCPTT:
		return ids.MCPTT
	case MCVideo:
		return ids.MCVideo
	case MCData:
		return ids.MCData
	}
	return ""
}

// All returns the distinct IDs, that of MCPTT first.
func (ids ServiceIDs) All() []string {
	var all []string
	for _, id := range [...]string{ids.MCPTT, ids.MCVideo, ids.MCData} {
		if id != "" && !slices.Contains(all, id) {
			all = append(all, id)
		}
	}
	return all
}

// Claims is the content of an access, ID or security token. Its JSON form is
// the token's payload; the comments give the names of the claims.
type Claims struct {
	Issuer    string    // iss
	Subject   string    // sub; a server's public service identity, opaque for a user
	Audience  []string  // aud
	IssuedAt  time.Time // iat
	NotBefore time.Time // nbf
	Expiry    time.Time // exp
	ID        string    // jti
	Session   string    // sid, shared by the tokens of one login

	ClientID string     // client_id; azp is read in its absence
	Scopes   Scopes     // scope; scp is read in its absence. Only access tokens have any
	IDs      ServiceIDs // mcptt_id, mcvideo_id, mcdata_id; of an array, the first is read
	Login    string     // preferred_username
	Name     string     // name

	Nonce    string    // nonce
	ACR      string    // acr
	AuthTime time.Time // auth_time

	// The rest are mcxcore's own claims.

	Identities []string // mc_identities, further identities that a server holds keys for
	Dialect    string   // dialect, the preset that servers apply to this client
	Generation int64    // mc_generation, which rises when all the subject's tokens are revoked

	// KeyID is no claim. A [Verifier] sets it to the ID of the key that signed.
	KeyID string
}

type wireClaims struct {
	Issuer    string           `json:"iss,omitempty"`
	Subject   string           `json:"sub,omitempty"`
	Audience  stringList       `json:"aud,omitempty"`
	IssuedAt  *jwt.NumericDate `json:"iat,omitempty"`
	NotBefore *jwt.NumericDate `json:"nbf,omitempty"`
	Expiry    *jwt.NumericDate `json:"exp,omitempty"`
	ID        string           `json:"jti,omitempty"`
	Session   string           `json:"sid,omitempty"`
	ClientID  string           `json:"client_id,omitempty"`
	Party     string           `json:"azp,omitempty"`
	Scope     Scopes           `json:"scope,omitempty"`
	Scp       Scopes           `json:"scp,omitempty"`
	MCPTTID   stringList       `json:"mcptt_id,omitempty"`
	MCVideoID stringList       `json:"mcvideo_id,omitempty"`
	MCDataID  stringList       `json:"mcdata_id,omitempty"`

	Login      string           `json:"preferred_username,omitempty"`
	Name       string           `json:"name,omitempty"`
	Nonce      string           `json:"nonce,omitempty"`
	ACR        string           `json:"acr,omitempty"`
	AuthTime   *jwt.NumericDate `json:"auth_time,omitempty"`
	Identities []string         `json:"mc_identities,omitempty"`
	Dialect    string           `json:"dialect,omitempty"`
	Generation int64            `json:"mc_generation,omitempty"`
}

// MarshalJSON implements [json.Marshaler].
func (c Claims) MarshalJSON() ([]byte, error) {
	return json.Marshal(wireClaims{
		Issuer: c.Issuer, Subject: c.Subject, Audience: c.Audience, ID: c.ID, Session: c.Session,
		IssuedAt: jwt.NewNumericDate(c.IssuedAt), NotBefore: jwt.NewNumericDate(c.NotBefore),
		Expiry: jwt.NewNumericDate(c.Expiry), AuthTime: jwt.NewNumericDate(c.AuthTime),
		ClientID: c.ClientID, Scope: c.Scopes, Login: c.Login, Name: c.Name,
		MCPTTID: listOf(c.IDs.MCPTT), MCVideoID: listOf(c.IDs.MCVideo), MCDataID: listOf(c.IDs.MCData),
		Nonce: c.Nonce, ACR: c.ACR, Identities: c.Identities, Dialect: c.Dialect, Generation: c.Generation,
	})
}

// UnmarshalJSON implements [json.Unmarshaler].
func (c *Claims) UnmarshalJSON(data []byte) error {
	var w wireClaims
	if err := json.Unmarshal(data, &w); err != nil {
		return err
	}
	if w.ClientID == "" {
		w.ClientID = w.Party
	}
	if w.Scope == nil {
		w.Scope = w.Scp
	}
	*c = Claims{
		Issuer: w.Issuer, Subject: w.Subject, Audience: w.Audience, ID: w.ID, Session: w.Session,
		IssuedAt: w.IssuedAt.Time(), NotBefore: w.NotBefore.Time(), Expiry: w.Expiry.Time(), AuthTime: w.AuthTime.Time(),
		ClientID: w.ClientID, Scopes: w.Scope, Login: w.Login, Name: w.Name,
		IDs:   ServiceIDs{MCPTT: first(w.MCPTTID), MCVideo: first(w.MCVideoID), MCData: first(w.MCDataID)},
		Nonce: w.Nonce, ACR: w.ACR, Identities: w.Identities, Dialect: w.Dialect, Generation: w.Generation,
	}
	return nil
}

// ClaimNames says where a provider that does not follow TS 33.180 B.2 puts
// things. An empty field means the standard name.
type ClaimNames struct {
	MCPTTID, MCVideoID, MCDataID string
	Scope                        string
}

// ParseUnverified reads a token's claims without checking anything. Use it to
// show a token or to choose a [Verifier], never to decide on access.
func ParseUnverified(token string) (*Claims, error) { return parseClaims(token, ClaimNames{}) }

func parseClaims(token string, names ClaimNames) (*Claims, error) {
	if len(token) > maxTokenSize {
		return nil, invalid("it is longer than %d bytes", maxTokenSize)
	}
	if strings.Count(token, ".") != 2 {
		return nil, invalid("it is not a signed JWT")
	}
	payload, err := base64.RawURLEncoding.DecodeString(strings.Split(token, ".")[1])
	if err != nil {
		return nil, invalid("its payload is not base64url")
	}
	c := new(Claims)
	if err := c.UnmarshalJSON(payload); err != nil {
		return nil, invalid("its claims cannot be read: %v", err)
	}
	if names != (ClaimNames{}) {
		if err := names.apply(payload, c); err != nil {
			return nil, invalid("%v", err)
		}
	}
	return c, nil
}

func (n ClaimNames) apply(payload []byte, c *Claims) error {
	var raw map[string]json.RawMessage
	if err := json.Unmarshal(payload, &raw); err != nil {
		return err
	}
	for _, f := range []struct {
		name string
		set  func(values []string)
	}{
		{n.MCPTTID, func(v []string) { c.IDs.MCPTT = first(v) }},
		{n.MCVideoID, func(v []string) { c.IDs.MCVideo = first(v) }},
		{n.MCDataID, func(v []string) { c.IDs.MCData = first(v) }},
		{n.Scope, func(v []string) { c.Scopes = strings.Fields(strings.Join(v, " ")) }},
	} {
		if f.name == "" {
			continue
		}
		var values stringList
		if data, ok := raw[f.name]; ok {
			if err := json.Unmarshal(data, &values); err != nil {
				return fmt.Errorf("claim %q: %w", f.name, err)
			}
		}
		f.set(values)
	}
	return nil
}

func listOf(value string) stringList {
	if value == "" {
		return nil
	}
	return stringList{value}
}

func first(values []string) string {
	if len(values) == 0 {
		return ""
	}
	return values[0]
}
