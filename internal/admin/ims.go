package admin

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"
	"unicode"
)

// IMS is the lab's stand-in IMS with its MC server. It is not one of Services:
// a core has it only if Endpoints.IMS.URL is set.
const IMS Service = "ims"

// How a handset proves its SIP identity.
const (
	SIPAuthDigest = "digest"
	SIPAuthAKA    = "aka"
	SIPAuthNone   = "none" // an identity that no user has, under ims.open
	SIPAuthPeer   = "peer" // registered at another IMS, which told the MC server
)

// A SIPAccount holds one user's SIP credentials: a password for Digest, or K
// with OPc or OP for AKA. With no secret at all, the stored one is kept.
type SIPAccount struct {
	Login    string `json:"login"`
	IMPU     string `json:"impu"`
	IMPI     string `json:"impi"`
	Password string `json:"password,omitempty"`
	K        string `json:"k,omitempty"` // 32 hex digits, like OPc and OP
	OPc      string `json:"opc,omitempty"`
	OP       string `json:"op,omitempty"`
}

const maxSIPIdentity = 255

// Validate makes the checks of the IMS that need no other account.
func (a SIPAccount) Validate() error {
	var errs []error
	require := func(ok bool, format string, args ...any) {
		if !ok {
			errs = append(errs, fmt.Errorf(format, args...))
		}
	}
	scheme, rest, _ := strings.Cut(a.IMPU, ":")
	user, host, _ := strings.Cut(rest, "@")
	isSIP := (scheme == "sip" || scheme == "sips") && user != "" && host != ""
	require(a.Login != "", "the login is empty")
	require((isSIP || scheme == "tel" && rest != "") && isSIPIdentity(a.IMPU), "impu %q is not a URI such as sip:alice@ims.example or tel:+15551234", a.IMPU)
	require(isSIPIdentity(a.IMPI), "impi %q is not a private identity such as alice@ims.example", a.IMPI)
	require(a.Password == "" || a.K == "", "give either a password for Digest or k for AKA, not both")
	require(a.K == "" || (a.OPc == "") != (a.OP == ""), "k needs one of opc and op")
	require(a.K != "" || a.OPc+a.OP == "", "opc and op need k")
	for _, field := range [][2]string{{"k", a.K}, {"opc", a.OPc}, {"op", a.OP}} {
		key, err := hex.DecodeString(field[1])
		require(field[1] == "" || err == nil && len(key) == 16, "%s must be 32 hex digits", field[0])
	}
	return errors.Join(errs...)
}

func isSIPIdentity(s string) bool {
	unfit := func(r rune) bool { return r <= ' ' || r > unicode.MaxASCII-1 || strings.ContainsRune(`"<>,\`, r) }
	return s != "" && len(s) <= maxSIPIdentity && !strings.ContainsFunc(s, unfit)
}

// SIPAccountInfo describes a SIPAccount without its secrets.
type SIPAccountInfo struct {
	Login string `json:"login"`
	IMPU  string `json:"impu"`
	IMPI  string `json:"impi"`
	Auth  string `json:"auth"` // SIPAuthDigest or SIPAuthAKA
}

// A SIPAccountBatch is stored whole or not at all.
type SIPAccountBatch struct {
	Put    []SIPAccount `json:"put,omitempty"`
	Delete []string     `json:"delete,omitempty"` // logins
	DryRun bool         `json:"dry_run,omitempty"`
}

// SIPAccountChanges lists the logins that a batch changed, or would have.
type SIPAccountChanges struct {
	Changed []string `json:"changed"`
}

// ChangeSIPAccounts applies a batch. A handset that is registered under changed
// or deleted credentials is de-registered.
func (c *Client) ChangeSIPAccounts(ctx context.Context, batch SIPAccountBatch) (changed []string, err error) {
	changes, err := call[SIPAccountChanges](ctx, c, IMS, http.MethodPost, "/sip-accounts", batch)
	return changes.Changed, err
}

// SIPAccounts lists every account, ordered by login.
func (c *Client) SIPAccounts(ctx context.Context) ([]SIPAccountInfo, error) {
	return get[[]SIPAccountInfo](ctx, c, IMS, "/sip-accounts")
}

// SIPAccount describes one user's account.
func (c *Client) SIPAccount(ctx context.Context, login string) (SIPAccountInfo, error) {
	return get[SIPAccountInfo](ctx, c, IMS, "/sip-accounts/"+url.PathEscape(login))
}

// A Handset is one registration, with what the MC server has granted it.
type Handset struct {
	ID        string    `json:"id"`
	IMPU      string    `json:"impu"`
	Auth      string    `json:"auth"`                // one of the SIPAuth constants
	Transport string    `json:"transport,omitempty"` // udp, tcp or tls
	Address   string    `json:"address,omitempty"`
	UserAgent string    `json:"user_agent,omitempty"`
	Expires   time.Time `json:"expires"`

	Authorisations []Authorisation `json:"authorisations,omitempty"`
}

// An Authorisation is a handset's standing in one MC service.
type Authorisation struct {
	Service   string   `json:"service"` // mcptt, mcvideo or mcdata
	User      string   `json:"user"`    // the service ID
	ClientID  string   `json:"client_id"`
	Protected bool     `json:"protected,omitempty"` // it has uploaded a CSK
	Groups    []string `json:"groups,omitempty"`    // affiliations
	Aliases   []string `json:"aliases,omitempty"`   // active functional aliases
}

// A HandsetQuery picks a page of handsets.
type HandsetQuery struct {
	Search string // part of an IMPU, a service ID, a group ID or an address
	After  string // the Next of the previous page
	Limit  int    // zero: 100
}

// A HandsetPage holds handsets in the order of their IDs.
type HandsetPage struct {
	Handsets []Handset `json:"handsets"`
	Total    int       `json:"total"`          // of those that match Search
	Next     string    `json:"next,omitempty"` // empty on the last page
}

// Handsets lists who is registered, authorised and affiliated.
func (c *Client) Handsets(ctx context.Context, q HandsetQuery) (HandsetPage, error) {
	query := url.Values{"search": {q.Search}, "after": {q.After}, "limit": {strconv.Itoa(q.Limit)}}
	return get[HandsetPage](ctx, c, IMS, "/handsets?"+query.Encode())
}

// Deregister ends a registration from the network's side. A handset that has
// subscribed to the reg event is told to register again.
func (c *Client) Deregister(ctx context.Context, id string) error {
	_, err := call[None](ctx, c, IMS, http.MethodDelete, "/handsets/"+url.PathEscape(id), None{})
	return err
}
