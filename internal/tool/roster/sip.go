package roster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/mcxcore/mcxcore/internal/admin"
)

// SIP holds the credentials with which a user's handset registers at the
// stand-in IMS: a password for Digest, or K with OPc or OP for AKA.
type SIP struct {
	IMPU     string `yaml:"impu"`
	IMPI     string `yaml:"impi"`
	Password string `yaml:"password"`
	K        string `yaml:"k"`
	OPc      string `yaml:"opc"`
	OP       string `yaml:"op"`

	// None takes the credentials away. A file says "sip: none".
	None bool
}

// Account returns the credentials with the identities that are not mentioned
// filled in: sip:LOGIN@ims.DOMAIN, and the IMPU without its scheme.
func (s *SIP) Account(login, domain string) admin.SIPAccount {
	return s.account(login, domain, admin.SIPAccountInfo{})
}

// account is like Account, but prefers the identities in old to the defaults.
func (s *SIP) account(login, domain string, old admin.SIPAccountInfo) admin.SIPAccount {
	impi := escapeUser(login) + "@ims." + domain
	impu := cmp.Or(s.IMPU, old.IMPU, "sip:"+impi)
	if strings.Contains(impu, "@") {
		_, impi, _ = strings.Cut(impu, ":")
	}
	return admin.SIPAccount{
		Login: login, IMPU: impu, IMPI: cmp.Or(s.IMPI, old.IMPI, impi),
		Password: s.Password, K: hexDigits(s.K), OPc: hexDigits(s.OPc), OP: hexDigits(s.OP),
	}
}

// hexDigits drops the prefix and the separators with which SIM tools print keys.
func hexDigits(key string) string {
	return strings.NewReplacer(" ", "", ":", "", "-", "").Replace(strings.TrimPrefix(strings.ToLower(key), "0x"))
}

func (f *faults) checkSIP(line int, s *SIP) {
	if s != nil && !s.None {
		f.each(line, s.Account("user", "example").Validate())
	}
}

// HasIMS reports whether the core has a stand-in IMS to keep SIP credentials.
func (c *Core) HasIMS() bool { return c.admin.Endpoints.IMS.URL != "" }

// planSIP works out the changes to the IMS's accounts. The four services run
// without the IMS, so one that does not answer causes only a warning.
func (p *plan) planSIP(ctx context.Context) error {
	mentioning := slices.DeleteFunc(slices.Clone(p.people), func(u *person) bool { return value(u.entry).SIP == nil })
	if !p.HasIMS() {
		p.warnOfNoIMS(mentioning)
		return nil
	}
	deletes := slices.ContainsFunc(p.people, func(u *person) bool { return u.deleted })
	if len(mentioning) == 0 && !deletes && !p.Prune {
		return nil
	}
	stored, err := p.readSIPAccounts(ctx)
	switch {
	case err != nil && len(mentioning) > 0:
		p.warn(mentioning[0].entry.at("sip"), "the IMS did not answer, so no SIP credentials were stored or removed; start mcx ims and apply again (%v)", err)
		return nil
	case err != nil && deletes:
		p.warn(0, "the IMS did not answer, so it keeps any SIP credentials of deleted users until the next apply with --prune: %v", err)
	}
	for login := range stored {
		u := p.byLogin[login]
		if u == nil && p.Prune || u != nil && (u.deleted || value(value(u.entry).SIP).None) {
			p.sip.Delete = append(p.sip.Delete, login)
		}
	}
	p.planSIPAccounts(mentioning, stored)
	return p.rehearseSIP(ctx)
}

func (p *plan) warnOfNoIMS(mentioning []*person) {
	var logins []string
	for _, u := range mentioning {
		if !u.entry.SIP.None {
			logins = append(logins, u.account.Login)
		}
	}
	if logins != nil {
		p.warn(p.byLogin[logins[0]].entry.at("sip"),
			"this core has no stand-in IMS, so the SIP credentials of %s are not stored; set one up (see mcx ims --help) and apply again", some(logins))
	}
}

// readSIPAccounts returns accounts by login: all of them, or for a quick change
// those of the users whom it touches.
func (p *plan) readSIPAccounts(ctx context.Context) (map[string]admin.SIPAccountInfo, error) {
	if !p.quick {
		return p.sipAccounts(ctx)
	}
	stored := map[string]admin.SIPAccountInfo{}
	for _, u := range p.people {
		account, err := p.admin.SIPAccount(ctx, u.account.Login)
		if err == nil {
			stored[account.Login] = account
		} else if !admin.IsNotFound(err) {
			return nil, err
		}
	}
	return stored, nil
}

func (c *Core) sipAccounts(ctx context.Context) (map[string]admin.SIPAccountInfo, error) {
	accounts, err := c.admin.SIPAccounts(ctx)
	byLogin := make(map[string]admin.SIPAccountInfo, len(accounts))
	for _, account := range accounts {
		byLogin[account.Login] = account
	}
	return byLogin, err
}

func (p *plan) planSIPAccounts(mentioning []*person, stored map[string]admin.SIPAccountInfo) {
	impus, impis := firstLines{}, firstLines{}
	var secretless []string
	for _, u := range mentioning {
		if u.entry.SIP.None {
			continue
		}
		old, exists := stored[u.account.Login]
		account := u.entry.SIP.account(u.account.Login, p.site.Domain, old)
		if !exists && account.Password == "" && account.K == "" {
			secretless = append(secretless, u.account.Login)
			continue
		}
		line := u.entry.at("sip")
		if p.unique(impus, line, "impu", account.IMPU) {
			p.unique(impis, line, "impi", account.IMPI)
		}
		p.each(line, account.Validate())
		p.sip.Put = append(p.sip.Put, account)
	}
	if secretless != nil {
		p.warn(p.byLogin[secretless[0]].entry.at("sip"),
			"sip has neither a password nor k for %s, and the IMS holds none, so no SIP credentials are stored", some(secretless))
	}
}

// rehearseSIP has the IMS try the changes, since only it knows every identity
// that is taken or reserved.
func (p *plan) rehearseSIP(ctx context.Context) error {
	if len(p.problems) > 0 {
		return nil
	}
	_, err := p.changeSIP(ctx, true)
	if !isRefusal(err) {
		return err
	}
	line := 0
	for _, account := range p.sip.Put {
		if line == 0 && (strings.Contains(err.Error(), account.IMPU) || strings.Contains(err.Error(), account.IMPI)) {
			line = p.byLogin[account.Login].entry.at("sip")
		}
	}
	p.each(line, err)
	return nil
}

// isRefusal tells a service's objection to a record from a failure to ask it.
func isRefusal(err error) bool {
	e, ok := errors.AsType[*admin.Error](err)
	return ok && (e.Status == http.StatusBadRequest || e.Status == http.StatusConflict)
}

// changeSIP returns the logins whose credentials changed. The deletions go with
// the first batch, so that an identity can pass from one user to another.
func (p *plan) changeSIP(ctx context.Context, dryRun bool) ([]string, error) {
	var changed []string
	put, remove := p.sip.Put, p.sip.Delete
	for len(put)+len(remove) > 0 {
		removed := min(len(remove), admin.MaxBatch)
		added := min(len(put), admin.MaxBatch-removed)
		logins, err := p.admin.ChangeSIPAccounts(ctx, admin.SIPAccountBatch{Put: put[:added], Delete: remove[:removed], DryRun: dryRun})
		if err != nil {
			return nil, err
		}
		changed = append(changed, logins...)
		put, remove = put[added:], remove[removed:]
	}
	return changed, nil
}

func (p *plan) writeSIP(ctx context.Context) error {
	changed, err := p.changeSIP(ctx, p.DryRun)
	if err != nil {
		return fmt.Errorf("writing SIP credentials: %w", err)
	}
	for _, login := range changed {
		if u, ok := p.byLogin[login]; ok {
			u.change.note("SIP credentials")
		}
	}
	return nil
}

// exportSIP gives the users their SIP identities. The IMS never reveals a secret.
func (c *Core) exportSIP(ctx context.Context, r *Roster) {
	if !c.HasIMS() {
		return
	}
	stored, err := c.sipAccounts(ctx)
	if err != nil {
		r.warn("the IMS did not answer, so SIP identities are left out: %v", err)
		return
	}
	var logins []string
	for i := range r.Users {
		u := &r.Users[i]
		if account, ok := stored[u.Login]; ok {
			u.SIP = &SIP{IMPU: account.IMPU, IMPI: account.IMPI}
			logins = append(logins, u.Login)
		}
	}
	if logins != nil {
		r.warn("an export holds no secret in clear, so the SIP passwords and keys of %s are left out", some(logins))
	}
}
