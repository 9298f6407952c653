package provider

import (
	"cmp"
	"context"
	"errors"
	"net/http"

	"github.com/mcxcore/mcxcore/oidc"
)

var (
	// ErrNotFound is a Directory's answer for an unknown client or user.
	ErrNotFound = errors.New("not found")
	// ErrThrottled is its answer when a password cannot be tried just now.
	ErrThrottled = errors.New("too many sign-in attempts")
)

// A Directory knows the clients and the users. Any error but those named here
// counts as a passing fault, and is answered with 503.
type Directory interface {
	// Client returns a client, or ErrNotFound.
	Client(ctx context.Context, id string) (*Client, error)
	// User returns a user, or ErrNotFound.
	User(ctx context.Context, login string) (*User, error)
	// Authenticate returns the user if the password is theirs. Otherwise,
	// whether or not there is such a user, it returns [oidc.ErrWrongPassword]
	// or ErrThrottled, perhaps wrapped with a cause that only the [Report]
	// shows. The request tells where the attempt comes from.
	Authenticate(r *http.Request, login, password string) (*User, error)
}

// A User is a person who logs in.
type User struct {
	// Subject is the sub claim: at most 255 bytes, and never given to another.
	Subject string
	// Login is empty only for a partner's user with no account here.
	Login string
	Name  string
	// IDs decide which services' scopes the user may have.
	IDs oidc.ServiceIDs
	// Scopes are the restricted scopes that the user may have.
	Scopes   oidc.Scopes
	Disabled bool
	// Generation goes into tokens. Raising it ends all the user's sessions.
	Generation int64
	// Dialect, if it has a name, replaces the client's once the user is known.
	Dialect Dialect
}

// owns reports whether a token or session with these claims is still u's.
func (u *User) owns(c *oidc.Claims) bool {
	return !u.Disabled && u.Subject == c.Subject && u.Generation <= c.Generation
}

func (u *User) label() string { return cmp.Or(u.IDs.MCPTT, u.IDs.MCVideo, u.IDs.MCData, u.Login) }

// A Client is a registered OAuth client: a program that users log in through
// or, if it has a Subject, a server that gets tokens for itself.
type Client struct {
	ID string
	// RedirectURIs must match exactly, but for the port of an http URI on a
	// loopback address or localhost.
	RedirectURIs []string
	// SecretSHA256 is the hash of a long random secret. A handset has none.
	SecretSHA256 []byte
	// Scopes are all of a server's scopes, or the restricted ones that users
	// may get through this client.
	Scopes  oidc.Scopes
	Dialect Dialect

	// Subject, Identities and Generation are the claims of a server's tokens.
	Subject    string
	Identities []string
	Generation int64
}

// A Dialect lists the weakening departures from TS 33.180 that are accepted.
// The zero value allows none.
type Dialect struct {
	// Name goes into tokens as the dialect claim, for other servers.
	Name string
	// ShortVerifier accepts a PKCE verifier of fewer than 43 characters.
	ShortVerifier bool
	// KeepRefreshToken does not rotate refresh tokens, so theft goes unnoticed.
	KeepRefreshToken bool
	// OptionalPKCE accepts a login with no code challenge. Like QueryParameters
	// it acts before the user is known, and so only as a client's.
	OptionalPKCE bool
	// QueryParameters accepts a token request's parameters in the URL.
	QueryParameters bool
	// Strict refuses even the harmless departures.
	Strict bool
}
