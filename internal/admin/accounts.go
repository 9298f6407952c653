package admin

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/mcxcore/mcxcore/internal/admin/password"
	"github.com/mcxcore/mcxcore/oidc"
)

const (
	// MaxBatch is the most records in one request or one page.
	MaxBatch = 1000
	// maxPasswords keeps the hashing of one request to a few seconds.
	maxPasswords = 50
	maxName      = 255
	maxPassword  = 1024
)

// An Account is a user as the IdMS knows them.
type Account struct {
	Login     string `json:"login"`
	Name      string `json:"name,omitempty"`
	MCPTTID   string `json:"mcptt_id,omitempty"`
	MCVideoID string `json:"mcvideo_id,omitempty"`
	MCDataID  string `json:"mcdata_id,omitempty"`
	// Password is never returned, and wins over PasswordHash. With neither
	// there is no password login.
	Password     string `json:"password,omitempty"`
	PasswordHash string `json:"password_hash,omitempty"`
	Disabled     bool   `json:"disabled,omitempty"`
	Admin        bool   `json:"admin,omitempty"`
	Dialect      string `json:"dialect,omitempty"`
}

// IDs returns the account's service IDs.
func (a Account) IDs() oidc.ServiceIDs {
	return oidc.ServiceIDs{MCPTT: a.MCPTTID, MCVideo: a.MCVideoID, MCData: a.MCDataID}
}

// Validate makes the checks that every account passes, whichever release stored
// it. The IdMS is stricter with a new service ID or dialect.
func (a Account) Validate() error {
	errs := []error{checkName("login", a.Login)}
	if len(a.Name) > 4*maxName {
		errs = append(errs, fmt.Errorf("the name is longer than %d bytes", 4*maxName))
	}
	for _, id := range a.IDs().All() {
		errs = append(errs, checkURI("service ID", id))
	}
	if len(a.Password) > maxPassword {
		errs = append(errs, fmt.Errorf("the password is longer than %d bytes", maxPassword))
	}
	if a.PasswordHash != "" {
		errs = append(errs, prefixed("password_hash", password.CheckHash(a.PasswordHash)))
	}
	return errors.Join(errs...)
}

func prefixed(field string, err error) error {
	if err != nil {
		return fmt.Errorf("%s: %w", field, err)
	}
	return nil
}

func checkName(what, name string) error {
	switch {
	case name == "":
		return fmt.Errorf("the %s is empty", what)
	case len(name) > maxName:
		return fmt.Errorf("the %s is longer than %d bytes", what, maxName)
	case !utf8.ValidString(name) || strings.ContainsFunc(name, unicode.IsControl):
		return fmt.Errorf("the %s %q holds a control character or is not UTF-8", what, name)
	case name != strings.TrimSpace(name):
		return fmt.Errorf("the %s %q begins or ends with a space", what, name)
	}
	return nil
}

func checkURI(what, uri string) error {
	if err := checkName(what, uri); err != nil {
		return err
	}
	scheme, rest, _ := strings.Cut(uri, ":")
	if scheme == "" || rest == "" || strings.Contains(scheme, "@") || strings.ContainsAny(uri, `<>" `) {
		return fmt.Errorf("the %s %q is not a URI, such as sip:name@domain", what, uri)
	}
	return nil
}

// An Outcome is what a put did, or in a dry run would do.
type Outcome string

// The outcomes.
const (
	Created   Outcome = "created"
	Updated   Outcome = "updated"
	Unchanged Outcome = "unchanged"
)

// A PutResult is the outcome for one record.
type PutResult struct {
	ID      string   `json:"id"`
	Outcome Outcome  `json:"outcome"`
	Fields  []string `json:"fields,omitempty"` // those that an update changes
}

// A Batch creates or replaces whole records, all of them or none.
type Batch[T any] struct {
	Items  []T  `json:"items"`
	DryRun bool `json:"dry_run,omitempty"`
}

// Logins names accounts.
type Logins struct {
	Logins []string `json:"logins"`
}

// An AccountQuery selects a page of accounts, in the order of their logins.
type AccountQuery struct {
	Search string // part of a login, name or service ID, in any case
	ID     string // or the one account that has exactly this service ID
	After  string // the Next of the page before
	Limit  int    // default 100, at most MaxBatch
}

// An AccountPage is one page of accounts.
type AccountPage struct {
	Accounts []Account `json:"accounts"`
	Next     string    `json:"next,omitempty"` // empty on the last page
	Total    int       `json:"total"`          // of all accounts, whatever the search
}

func putBatch[T any](ctx context.Context, c *Client, path string, items []T, dryRun bool) ([]PutResult, error) {
	return call[[]PutResult](ctx, c, IdMS, http.MethodPost, path, Batch[T]{items, dryRun})
}

// PutAccounts creates or replaces accounts, in as many requests as it takes.
// The results are in order; after an error they are those of the requests done.
func (c *Client) PutAccounts(ctx context.Context, accounts []Account, dryRun bool) ([]PutResult, error) {
	var all []PutResult
	for len(accounts) > 0 {
		n := 0
		for passwords := 0; n < min(len(accounts), MaxBatch) && passwords < maxPasswords; n++ {
			if accounts[n].Password != "" {
				passwords++
			}
		}
		results, err := putBatch(ctx, c, "/accounts", accounts[:n], dryRun)
		if err != nil {
			return all, err
		}
		all, accounts = append(all, results...), accounts[n:]
	}
	return all, nil
}

// Account returns one account.
func (c *Client) Account(ctx context.Context, login string) (Account, error) {
	return get[Account](ctx, c, IdMS, "/accounts/"+url.PathEscape(login))
}

// Accounts returns one page of accounts.
func (c *Client) Accounts(ctx context.Context, q AccountQuery) (AccountPage, error) {
	query := url.Values{"search": {q.Search}, "id": {q.ID}, "after": {q.After}, "limit": {strconv.Itoa(q.Limit)}}
	return get[AccountPage](ctx, c, IdMS, "/accounts?"+query.Encode())
}

// AllAccounts returns every account.
func (c *Client) AllAccounts(ctx context.Context) ([]Account, error) {
	var all []Account
	for q := (AccountQuery{Limit: MaxBatch}); ; {
		page, err := c.Accounts(ctx, q)
		if err != nil {
			return nil, err
		}
		all, q.After = append(all, page.Accounts...), page.Next
		if page.Next == "" {
			return all, nil
		}
	}
}

// DeleteAccounts deletes accounts and revokes their tokens. An absent one is no error.
func (c *Client) DeleteAccounts(ctx context.Context, logins ...string) error {
	for part := range slices.Chunk(logins, MaxBatch) {
		if _, err := call[None](ctx, c, IdMS, http.MethodPost, "/account-deletions", Logins{part}); err != nil {
			return err
		}
	}
	return nil
}
