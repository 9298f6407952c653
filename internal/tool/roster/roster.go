// Package roster provisions a core from a list of users, groups, MC servers
// and OAuth clients.
//
// It is a client like any other: a roster becomes admin API calls and ordinary
// XCAP writes, so subscribers hear of its changes as of any write, and the
// services' stores stay the only truth.
//
// Everywhere in a Roster, a nil or empty field is one that is not mentioned.
// A new entry gets the default for it, and an existing entry keeps its value.
package roster

import (
	"fmt"
	"slices"

	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc/build"
)

// Service is MCPTT, MCVideo or MCData.
type Service = mcdoc.Service

// Kind tells pre-arranged, chat and broadcast groups apart.
type Kind = build.Kind

// Roster is what a core should hold.
type Roster struct {
	Users   []User   `yaml:"users"`
	Groups  []Group  `yaml:"groups"`
	Aliases []Alias  `yaml:"aliases"`
	Servers []Server `yaml:"servers"`
	Clients []Client `yaml:"clients"`

	file            string
	usersOnly       bool // read from CSV, which cannot speak of anything else
	hasGroupsColumn bool
	problems        Problems // met while reading
	warnings        Problems
}

// User is an account and its profiles.
type User struct {
	Login        string  `yaml:"login"`
	Password     string  `yaml:"password"`
	PasswordHash string  `yaml:"password_hash"`
	Name         *string `yaml:"name"`

	ID        string    `yaml:"id"` // for every service that has none of its own
	MCPTTID   string    `yaml:"mcptt_id"`
	MCVideoID string    `yaml:"mcvideo_id"`
	MCDataID  string    `yaml:"mcdata_id"`
	Services  []Service `yaml:"services"`

	Admin    *bool   `yaml:"admin"`
	Disabled *bool   `yaml:"disabled"`
	Dialect  *string `yaml:"dialect"`

	Groups         []string        `yaml:"groups"` // the whole list, by ID or name; missing groups are created
	EmergencyGroup *string         `yaml:"emergency_group"`
	Contacts       []string        `yaml:"contacts"` // logins or IDs
	Rights         map[string]bool `yaml:"rights"`
	TransportKey   *TransportKey   `yaml:"transport_key"`

	SIP               *SIP     `yaml:"sip"`
	Aliases           []string `yaml:"aliases"`         // the whole list; a bare name stands for sip:NAME@DOMAIN
	ImplicitGroups    []string `yaml:"implicit_groups"` // the whole list, out of the user's groups
	MaxAffiliations   *uint16  `yaml:"max_affiliations"`
	MaxAuthorisations *uint16  `yaml:"max_authorisations"` // zero means any number
	ProfileIndex      *uint8   `yaml:"profile_index"`

	source
}

// NoPassword is the PasswordHash that takes a user's password away.
const NoPassword = "none"

// TransportKey is a TrK (TS 33.180 clause 5.3.3).
type TransportKey struct {
	ID        *uint32    `yaml:"id"`
	Key       string     `yaml:"key"` // 64 hex digits
	Policy    string     `yaml:"policy"`
	Integrity *SharedKey `yaml:"integrity"`

	// None takes the key away. A file says "transport_key: none".
	None bool
}

// SharedKey is an InK.
type SharedKey struct {
	ID  *uint32 `yaml:"id"`
	Key string  `yaml:"key"`
}

// Group is a group document.
type Group struct {
	ID        string          `yaml:"id"` // a bare name stands for sip:NAME@DOMAIN
	Name      string          `yaml:"name"`
	Kind      Kind            `yaml:"kind"`
	Services  []Service       `yaml:"services"`
	Encrypted *bool           `yaml:"encrypted"`
	Priority  *uint8          `yaml:"priority"`
	Rights    map[string]bool `yaml:"rights"`
	Statuses  []string        `yaml:"statuses"`
	Members   []Member        `yaml:"members"` // the whole list

	// Owner marks a group that a user created. Such an entry only keeps the group
	// from being pruned.
	Owner string `yaml:"owner"`

	// logins are the members for CSV, where an export has to leave Members out.
	logins []string

	source
}

// Member is a user's place in a group.
type Member struct {
	User        string  `yaml:"user"` // login or ID
	Priority    *uint8  `yaml:"priority"`
	Type        *string `yaml:"type"`
	Required    *bool   `yaml:"required"`
	ReceiveOnly *bool   `yaml:"receive_only"`

	source
}

// Server is an MC server. It may read documents and, with client credentials,
// fetch tokens and its own keys.
type Server struct {
	ID           string        `yaml:"id"`
	ClientID     string        `yaml:"client_id"`
	Secret       string        `yaml:"secret"`
	SecretHash   string        `yaml:"secret_hash"`
	Identities   []string      `yaml:"identities"`
	Dialect      *string       `yaml:"dialect"`
	TransportKey *TransportKey `yaml:"transport_key"`

	source
}

// Client is the OAuth client of a make of handset.
type Client struct {
	ID           string   `yaml:"id"`
	RedirectURIs []string `yaml:"redirect_uris"`
	Secret       string   `yaml:"secret"`
	SecretHash   string   `yaml:"secret_hash"`
	Dialect      *string  `yaml:"dialect"`

	source
}

// User finds a user by login.
func (r *Roster) User(login string) (User, bool) {
	return r.findUser(func(u User) bool { return u.Login == login })
}

// FirstLogin returns the first user who can log in with a password that the
// roster gives in clear.
func (r *Roster) FirstLogin() (User, bool) {
	return r.findUser(func(u User) bool { return u.Password != "" && !value(u.Disabled) })
}

func (r *Roster) findUser(match func(User) bool) (User, bool) {
	i := slices.IndexFunc(r.Users, match)
	if i < 0 {
		return User{}, false
	}
	return r.Users[i], true
}

// Warnings lists what was doubtful in the file but did not stop it being read.
func (r *Roster) Warnings() Problems { return r.warnings }

func (r *Roster) warn(format string, args ...any) {
	r.warnings = append(r.warnings, Problem{Message: fmt.Sprintf(format, args...)})
}

// ownID returns the field that holds a service's own ID.
func (u *User) ownID(s Service) *string {
	return ofService(s, &u.MCPTTID, &u.MCVideoID, &u.MCDataID)
}

func ofService[T any](s Service, mcptt, mcvideo, mcdata T) T {
	return [...]T{mcptt, mcvideo, mcdata}[slices.Index(mcdoc.Services, s)]
}

// inOrder returns services in their usual order, each once; nil stays nil.
func inOrder(services []Service) []Service {
	if services == nil {
		return nil
	}
	return slices.DeleteFunc(slices.Clone(mcdoc.Services), func(s Service) bool { return !slices.Contains(services, s) })
}

// value returns what p points to, or the zero value.
func value[T any](p *T) (v T) {
	override(&v, p)
	return v
}

// override sets *field if the roster mentions a value for it.
func override[T any](field, mentioned *T) {
	if mentioned != nil {
		*field = *mentioned
	}
}

// unlessZero mentions v only if it differs from the zero value.
func unlessZero[T comparable](v T) *T {
	if v == *new(T) {
		return nil
	}
	return &v
}

// asInt widens a number that may not be mentioned.
func asInt[N uint8 | uint16](n *N) *int {
	if n == nil {
		return nil
	}
	return new(int(*n))
}

// narrow mentions a stored number only if a roster can hold it.
func narrow[N uint8 | uint16](n int) *N {
	if int(N(n)) != n {
		return nil
	}
	return new(N(n))
}
