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

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/admin/password"
	"github.com/mcxcore/mcxcore/internal/service/adminhttp"
	"github.com/mcxcore/mcxcore/internal/service/auth"
	"github.com/mcxcore/mcxcore/internal/store"
)

const (
	accounts store.Table[account] = "account/"
	// accountOfID maps a service ID to its login.
	accountOfID = "account-of/"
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
	a, found, err := lookUp(r.Context(), s.env.Store, accounts, login)
	if err == nil && !found {
		err = noAccount(login)
	}
	return a.Account, err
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

// search returns one page of logins, and the last of them if there are more.
func search(r store.Reader, q admin.AccountQuery) (logins []string, next string) {
	if q.ID != "" {
		if login := r.Get(accountOfID + q.ID); login != nil {
			logins = []string{string(login)}
		}
		return logins, ""
	}
	wanted := []byte(strings.ToLower(strings.TrimSpace(q.Search)))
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
	return applyBatch(r.Context(), s.env.Store, batch, func(tx store.Tx, a admin.Account) (admin.PutResult, error) {
		return s.putAccount(tx, a, batch.Items)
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
			old, _, err := lookUp(ctx, s.env.Store, accounts, a.Login)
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

func (s *Service) putAccount(tx store.Tx, a admin.Account, batch []admin.Account) (admin.PutResult, error) {
	old, found, err := accounts.Get(tx, a.Login)
	result := outcome(a.Login, found, old.Account, a)
	if err != nil || result.Outcome == admin.Unchanged {
		return result, err
	}
	if !found {
		old.Subject = rand.Text()
		writeNumber(tx, accountCount, readNumber(tx, accountCount)+1)
	} else if losesTrust(old.Account, a) {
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
	tx.Put(accountText+a.Login, []byte(strings.ToLower(strings.Join(append(a.IDs().All(), a.Login, a.Name), "\n"))))
	return result, accounts.Put(tx, a.Login, account{a, old.Subject})
}

// losesTrust reports whether tokens issued before a change say too much after
// it, or were got with a password that is no longer good.
func losesTrust(old, now admin.Account) bool {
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
			if err := setFact(tx, auth.KindDisabled, id, true); err != nil {
				return err
			}
		}
	}
	return nil
}

// claimID gives id to a, unless it is another's who keeps it in this batch.
func (s *Service) claimID(tx store.Tx, a admin.Account, id string, batch []admin.Account) error {
	if holder := string(tx.Get(accountOfID + id)); holder != "" && holder != a.Login {
		gives := func(other admin.Account) bool {
			return other.Login == holder && !slices.Contains(other.IDs().All(), id)
		}
		if !slices.ContainsFunc(batch, gives) {
			return admin.Errorf(http.StatusConflict, "user %q: %s is already the ID of the user %q", a.Login, id, holder)
		}
	}
	if taken, err := s.isServerIdentity(tx, id); taken || err != nil {
		return cmp.Or(err, admin.Errorf(http.StatusConflict, "user %q: %s is the ID of a server", a.Login, id))
	}
	tx.Put(accountOfID+id, []byte(a.Login))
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
