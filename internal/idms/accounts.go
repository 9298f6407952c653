package idms

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sync/errgroup"
	"golang.org/x/text/unicode/norm"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/admin/password"
	"github.com/mcxcore/mcxcore/internal/mc/mcid"
	"github.com/mcxcore/mcxcore/internal/service/adminhttp"
	"github.com/mcxcore/mcxcore/internal/service/auth"
	"github.com/mcxcore/mcxcore/internal/store"
)

const (
	accounts store.Table[account] = "account/"
	// accountOfID maps a service ID to its login.
	accountOfID = "account-of/"
	// accountSpellings maps the canonical form of a service ID to the ID, where
	// the two differ.
	accountSpellings = "account-spelling/"
	// accountText maps a login to the lower-case text that a search looks at.
	accountText  = "account-text/"
	accountCount = "account-count"

	defaultPage = 100
)

// An account is stored without its password.
type account struct {
	admin.Account
	// Subject is the sub claim. A login can be given to another person; it cannot.
	Subject string `json:"subject"`
}

func noAccount(login string) error {
	return admin.Errorf(http.StatusNotFound, "no user has the login %q", login)
}

func (s *Service) getAccount(r *http.Request, _ admin.None) (admin.Account, error) {
	login := adminhttp.Param(r, "login")
	var a account
	err := s.env.Store.View(r.Context(), func(rd store.Reader) (err error) {
		var found bool
		a, found, err = findAccount(rd, login)
		if err == nil && !found {
			err = noAccount(login)
		}
		return err
	})
	return a.Account, err
}

// findAccount also finds a login that is stored in another Unicode form, since
// keyboards differ in whether they send a letter and its accent as one character.
func findAccount(r store.Reader, login string) (account, bool, error) {
	for _, form := range slices.Compact([]string{login, norm.NFC.String(login), norm.NFD.String(login)}) {
		a, found, err := accounts.Get(r, form)
		if found || err != nil {
			return a, found, err
		}
	}
	return account{}, false, nil
}

func (s *Service) listAccounts(r *http.Request, _ admin.None) (admin.AccountPage, error) {
	page := admin.AccountPage{Accounts: []admin.Account{}}
	limit, err := strconv.Atoi(cmp.Or(r.FormValue("limit"), "0"))
	if err != nil || limit < 0 {
		return page, admin.Errorf(http.StatusBadRequest, "limit is not a number of accounts")
	}
	q := admin.AccountQuery{
		Search: r.FormValue("search"), ID: r.FormValue("id"), After: r.FormValue("after"),
		Limit: min(cmp.Or(limit, defaultPage), admin.MaxBatch),
	}
	err = s.env.Store.View(r.Context(), func(rd store.Reader) error {
		page.Total = int(readNumber(rd, accountCount))
		var logins []string
		logins, page.Next = search(rd, q)
		for _, login := range logins {
			a, _, err := accounts.Get(rd, login)
			if err != nil {
				return err
			}
			page.Accounts = append(page.Accounts, a.Account)
		}
		return nil
	})
	return page, err
}

func searchText(text string) []byte { return []byte(strings.ToLower(norm.NFC.String(text))) }

// search returns one page of logins, and the last of them if there are more.
func search(r store.Reader, q admin.AccountQuery) (logins []string, next string) {
	if q.ID != "" {
		login := r.Get(accountOfID + q.ID)
		if login != nil {
			logins = []string{string(login)}
		}
		return logins, ""
	}
	wanted := searchText(strings.TrimSpace(q.Search))
	for key, text := range r.Scan(accountText, accountText+q.After) {
		if !bytes.Contains(text, wanted) {
			continue
		}
		if len(logins) == q.Limit {
			return logins, logins[q.Limit-1]
		}
		logins = append(logins, key[len(accountText):])
	}
	return logins, ""
}

func (s *Service) putAccounts(r *http.Request, batch admin.Batch[admin.Account]) ([]admin.PutResult, error) {
	if err := checkBatch("user", batch.Items, func(a admin.Account) string { return a.Login }); err != nil {
		return nil, err
	}
	if err := s.hashPasswords(r.Context(), batch); err != nil {
		return nil, err
	}
	byLogin := make(map[string]admin.Account, len(batch.Items))
	for _, a := range batch.Items {
		byLogin[a.Login] = a
	}
	return applyBatch(r.Context(), s.env.Store, batch, func(tx store.Tx, a admin.Account) (admin.PutResult, error) {
		return s.putAccount(tx, a, byLogin)
	})
}

// hashPasswords replaces each password with its hash: the stored one if the
// password is the same, so that the account does not change.
func (s *Service) hashPasswords(ctx context.Context, batch admin.Batch[admin.Account]) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(cap(s.gate.slots)) // logins take their turns in between
	for i := range batch.Items {
		a := &batch.Items[i]
		if a.Password == "" {
			continue
		}
		group.Go(func() error {
			old, _, err := accounts.Load(ctx, s.env.Store, a.Login)
			if err != nil {
				return err
			}
			return s.gate.hash(ctx, func() {
				switch {
				case old.PasswordHash != "" && password.Verify(old.PasswordHash, a.Password):
					a.PasswordHash = old.PasswordHash
				case batch.DryRun:
					a.PasswordHash = "new" // it need only differ
				default:
					a.PasswordHash = password.Hash(a.Password)
				}
				a.Password = ""
			})
		})
	}
	return group.Wait()
}

func (s *Service) putAccount(tx store.Tx, a admin.Account, batch map[string]admin.Account) (admin.PutResult, error) {
	old, found, err := accounts.Get(tx, a.Login)
	result := outcome(a.Login, found, old.Account, a)
	if err != nil || result.Outcome == admin.Unchanged {
		return result, err
	}
	if !found {
		old.Subject = rand.Text()
		writeNumber(tx, accountCount, readNumber(tx, accountCount)+1)
	} else if revokesTokens(old.Account, a) {
		if err := revokeSubject(tx, old.Subject); err != nil {
			return result, err
		}
	}
	if err := releaseIDs(tx, old.Account, a.IDs().All()); err != nil {
		return result, err
	}
	for _, id := range a.IDs().All() {
		if err := s.claimID(tx, a, id, batch); err != nil {
			return result, err
		}
	}
	if err := s.checkAccount(tx, old.Account, a); err != nil {
		return result, err
	}
	tx.Put(accountText+a.Login, searchText(strings.Join(append(a.IDs().All(), a.Login, a.Name), "\n")))
	return result, accounts.Put(tx, a.Login, account{a, old.Subject})
}

// checkAccount examines only what is new, so that an account which an earlier
// release or other settings accepted can still be changed.
func (s *Service) checkAccount(r store.Reader, old, a admin.Account) error {
	errs := []error{s.checkNewDialect(old.Dialect, a.Dialect)}
	for _, id := range a.IDs().All() {
		if !slices.Contains(old.IDs().All(), id) {
			errs = append(errs, mcid.Check(id))
		}
	}
	if err := cmp.Or(errs...); err != nil {
		return admin.Errorf(http.StatusBadRequest, "user %q: %v", a.Login, err)
	}
	alike, found, err := findAccount(r, a.Login)
	if found && alike.Login != a.Login {
		return admin.Errorf(http.StatusConflict, "user %+q: the login %+q is the same text in another Unicode form", a.Login, alike.Login)
	}
	return err
}

// revokesTokens reports whether a change takes away something that earlier
// tokens claim, or the password with which they were obtained.
func revokesTokens(old, now admin.Account) bool {
	lost := func(before, after string) bool { return before != "" && before != after }
	return now.Disabled && !old.Disabled || old.Admin && !now.Admin || lost(old.PasswordHash, now.PasswordHash) ||
		lost(old.MCPTTID, now.MCPTTID) || lost(old.MCVideoID, now.MCVideoID) || lost(old.MCDataID, now.MCDataID)
}

// releaseIDs frees an account's IDs but those kept. They count as disabled
// until another account has them, since a group may still list them.
func releaseIDs(tx store.Tx, a admin.Account, kept []string) error {
	for _, id := range a.IDs().All() {
		if !slices.Contains(kept, id) && string(tx.Get(accountOfID+id)) == a.Login {
			tx.Delete(accountOfID + id)
			if spellingOf(tx, id) == "" {
				tx.Delete(accountSpellings + mcid.Canonical(id))
			}
			if err := setFact(tx, auth.KindDisabled, id, true); err != nil {
				return err
			}
		}
	}
	return nil
}

// spellingOf returns id as an account has it, or "" if none has it in any spelling.
func spellingOf(r store.Reader, id string) string {
	canonical := mcid.Canonical(id)
	for _, spelling := range []string{id, canonical, string(r.Get(accountSpellings + canonical))} {
		if r.Get(accountOfID+spelling) != nil {
			return spelling
		}
	}
	return ""
}

// claimID gives id to a, unless it is another's who keeps it in this batch.
func (s *Service) claimID(tx store.Tx, a admin.Account, id string, batch map[string]admin.Account) error {
	spelling := spellingOf(tx, id)
	holder := string(tx.Get(accountOfID + spelling))
	if holder != "" && holder != a.Login {
		next, inBatch := batch[holder]
		if !inBatch || slices.Contains(next.IDs().All(), spelling) {
			return admin.Errorf(http.StatusConflict, "user %q: %s is already the ID of the user %q", a.Login, spelling, holder)
		}
	}
	isNew := spelling != id || holder != a.Login
	if isNew && s.isServerIdentity(tx, id) {
		return admin.Errorf(http.StatusConflict, "user %q: %s is the ID of a server", a.Login, id)
	}
	tx.Put(accountOfID+id, []byte(a.Login))
	if mcid.Canonical(id) != id {
		tx.Put(accountSpellings+mcid.Canonical(id), []byte(id))
	}
	return setFact(tx, auth.KindDisabled, id, a.Disabled)
}

func (s *Service) deleteAccounts(r *http.Request, in admin.Logins) (admin.None, error) {
	return admin.None{}, s.env.Store.Update(r.Context(), func(tx store.Tx) error {
		for _, login := range in.Logins {
			if err := deleteAccount(tx, login); err != nil {
				return err
			}
		}
		return nil
	})
}

func deleteAccount(tx store.Tx, login string) error {
	a, found, err := accounts.Get(tx, login)
	if !found {
		return err
	}
	accounts.Delete(tx, login)
	tx.Delete(accountText + login)
	writeNumber(tx, accountCount, readNumber(tx, accountCount)-1)
	return cmp.Or(revokeSubject(tx, a.Subject), releaseIDs(tx, a.Account, nil))
}
