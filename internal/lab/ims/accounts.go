package ims

import (
	"context"
	"crypto/subtle"
	"errors"
	"net/http"
	"slices"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/mc/mcid"
	"github.com/mcxcore/mcxcore/internal/mc/sipauth"
	"github.com/mcxcore/mcxcore/internal/service/adminhttp"
	"github.com/mcxcore/mcxcore/internal/sipnet"
	"github.com/mcxcore/mcxcore/internal/store"
)

const (
	accounts store.Table[account] = "sip-account/" // by login
	// These map a canonical public identity, and a private one, to a login.
	loginOfIMPU = "sip-impu/"
	loginOfIMPI = "sip-impi/"
)

// An account holds one user's SIP credentials.
type account struct {
	admin.SIPAccountInfo
	// Secret is sealed: the password, or K followed by OPc.
	Secret []byte `json:"secret"`
	// Version changes with the credentials, which ends what the old ones proved.
	Version string      `json:"version"`
	SQN     sipauth.SQN `json:"sqn,omitempty"` // the last that the SIM accepted
}

func (a *account) label() string { return "sip-account/" + a.Login }

func (a *account) impuKey() string { return loginOfIMPU + mcid.Canonical(a.IMPU) }

// accountOf returns the account of a public identity, or nil.
func (s *Service) accountOf(ctx context.Context, impu string) (a *account, err error) {
	err = s.env.Store.View(ctx, func(r store.Reader) error {
		a, err = readAccount(r, impu)
		return err
	})
	return a, err
}

func readAccount(r store.Reader, impu string) (*account, error) {
	login := r.Get(loginOfIMPU + mcid.Canonical(impu))
	if login == nil {
		return nil, nil
	}
	a, _, err := accounts.Get(r, string(login))
	return &a, err
}

func (s *Service) storeSQN(ctx context.Context, a *account, sqn sipauth.SQN) error {
	if sqn == a.SQN || a.Auth != admin.SIPAuthAKA {
		return nil
	}
	a.SQN = sqn
	return s.env.Store.Update(ctx, func(tx store.Tx) error { return accounts.Put(tx, a.Login, *a) })
}

func (s *Service) listAccounts(r *http.Request, _ admin.None) ([]admin.SIPAccountInfo, error) {
	all := []admin.SIPAccountInfo{}
	err := s.env.Store.View(r.Context(), func(from store.Reader) error {
		return accounts.Each(from, "", func(_ string, a account) bool {
			all = append(all, a.SIPAccountInfo)
			return true
		})
	})
	return all, err
}

func (s *Service) getAccount(r *http.Request, _ admin.None) (info admin.SIPAccountInfo, err error) {
	login := adminhttp.Param(r, "login")
	err = s.env.Store.View(r.Context(), func(from store.Reader) error {
		a, found, err := accounts.Get(from, login)
		if !found && err == nil {
			return admin.Errorf(http.StatusNotFound, "%q has no SIP credentials", login)
		}
		info = a.SIPAccountInfo
		return err
	})
	return info, err
}

var errDryRun = errors.New("a dry run is rolled back")

func (s *Service) changeAccounts(r *http.Request, batch admin.SIPAccountBatch) (changes admin.SIPAccountChanges, err error) {
	if len(batch.Put)+len(batch.Delete) > admin.MaxBatch {
		return changes, admin.Errorf(http.StatusRequestEntityTooLarge, "a batch holds at most %d accounts", admin.MaxBatch)
	}
	for _, a := range batch.Put {
		if err := a.Validate(); err != nil {
			return changes, admin.Errorf(http.StatusBadRequest, "the SIP credentials of %q: %v", a.Login, err)
		}
		if s.isServer(a.IMPU) {
			return changes, admin.Errorf(http.StatusConflict, "the SIP credentials of %q: %s is the identity of a server", a.Login, a.IMPU)
		}
	}
	s.provisioning.Lock()
	defer s.provisioning.Unlock()
	err = s.env.Store.Update(r.Context(), func(tx store.Tx) (err error) {
		changes.Changed, err = s.applyBatch(tx, batch)
		if err == nil && batch.DryRun {
			return errDryRun
		}
		return err
	})
	if errors.Is(err, errDryRun) || err == nil && len(changes.Changed) == 0 {
		return changes, nil
	}
	if err != nil {
		return changes, err
	}
	return changes, s.dropOutdated(r.Context())
}

// applyBatch first releases every identity that the batch touches, so that two
// users can swap theirs.
func (s *Service) applyBatch(tx store.Tx, batch admin.SIPAccountBatch) ([]string, error) {
	changed, before := []string{}, map[string]account{}
	logins := slices.Clone(batch.Delete)
	for _, a := range batch.Put {
		logins = append(logins, a.Login)
	}
	for i, login := range logins {
		old, found, err := accounts.Get(tx, login)
		if err != nil {
			return nil, err
		}
		if !found {
			continue
		}
		accounts.Delete(tx, login)
		tx.Delete(old.impuKey())
		tx.Delete(loginOfIMPI + old.IMPI)
		if i < len(batch.Delete) {
			changed = append(changed, login)
		} else {
			before[login] = old
		}
	}
	for _, given := range batch.Put {
		a, err := s.merge(before[given.Login], given)
		if err == nil {
			err = putAccount(tx, a)
		}
		if err != nil {
			return nil, err
		}
		if a.Version != before[given.Login].Version {
			changed = append(changed, a.Login)
		}
	}
	return changed, nil
}

// merge returns old itself if given changes nothing in it.
func (s *Service) merge(old account, given admin.SIPAccount) (account, error) {
	a := account{SIPAccountInfo: admin.SIPAccountInfo{Login: given.Login, IMPU: given.IMPU, IMPI: given.IMPI}, Version: sipnet.Token(), SQN: old.SQN}
	oldSecret, _ := s.env.Vault.Open(a.label(), old.Secret) // nil for a new account
	var secret []byte
	a.Auth, secret = secretOf(given)
	if secret == nil {
		a.Auth, secret = old.Auth, oldSecret
	}
	if secret == nil {
		return a, admin.Errorf(http.StatusBadRequest, "the SIP credentials of %q need a password, or k with opc or op", given.Login)
	}
	if a.SIPAccountInfo == old.SIPAccountInfo && subtle.ConstantTimeCompare(secret, oldSecret) == 1 {
		return old, nil
	}
	a.Secret = s.env.Vault.Seal(a.label(), secret)
	return a, nil
}

// secretOf returns nil if a valid account gives no secret.
func secretOf(a admin.SIPAccount) (auth string, secret []byte) {
	switch {
	case a.Password != "":
		return admin.SIPAuthDigest, []byte(a.Password)
	case a.K == "":
		return "", nil
	}
	k, opc, _ := sipauth.ParseKeys(a.K, a.OPc, a.OP) // Validate has seen them
	return admin.SIPAuthAKA, append(k[:], opc[:]...)
}

func putAccount(tx store.Tx, a account) error {
	if tx.Get(string(accounts)+a.Login) != nil {
		return admin.Errorf(http.StatusBadRequest, "the batch has %q twice", a.Login)
	}
	for _, claim := range [][2]string{{a.impuKey(), a.IMPU}, {loginOfIMPI + a.IMPI, a.IMPI}} {
		holder := tx.Get(claim[0])
		if holder != nil {
			return admin.Errorf(http.StatusConflict, "the SIP credentials of %q: %s is already that of %q", a.Login, claim[1], holder)
		}
		tx.Put(claim[0], []byte(a.Login))
	}
	return accounts.Put(tx, a.Login, a)
}

// dropOutdated ends the bindings that the accounts and the settings no longer
// allow: under changed credentials, or unchallenged where an account now exists.
func (s *Service) dropOutdated(ctx context.Context) error {
	var outdated []*binding
	all := s.selectBindings(func(b *binding) bool { return b.Auth != admin.SIPAuthPeer })
	err := s.env.Store.View(ctx, func(r store.Reader) error {
		for _, b := range all {
			a, err := readAccount(r, b.IMPU)
			if err != nil {
				return err
			}
			stillOpen := a == nil && b.Auth == admin.SIPAuthNone && s.settings.Open
			if !stillOpen && (a == nil || a.Version != b.Credentials) {
				outdated = append(outdated, b)
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	return s.end(ctx, nil, deactivated, outdated...)
}
