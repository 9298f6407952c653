package lab

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"text/tabwriter"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/lab/fault"
	"github.com/mcxcore/mcxcore/internal/lab/labdir"
	"github.com/mcxcore/mcxcore/internal/tool/roster"
	"github.com/mcxcore/mcxcore/internal/tool/ue"
)

// Welcome prints where the services are, switches on a handset of the given
// roster (if nil, of the folder's) to show that they work, and says what to try
// next. A handset that fails is reported, and is no reason to stop serving.
func (l *Lab) Welcome(ctx context.Context, w io.Writer, users *roster.Roster) {
	l.printAddresses(w, users == nil && l.Has(labdir.RosterFile))
	login, err := l.demonstrate(ctx, w, users)
	if err != nil {
		fmt.Fprintf(w, "\nThe handset did not come up: %v\n", err)
	}
	fmt.Fprintln(w)
	l.console.Welcome(w, l.administrator(ctx, users))
	fmt.Fprintln(w, "\nServing. Ctrl-C stops the lab.")
	if login != "" {
		dir := ""
		if filepath.Clean(l.Dir) != "mcx-lab" {
			dir = " --dir " + l.Dir
		}
		fmt.Fprintf(w, "In another terminal, try: mcx ue %s --watch%s\n", login, dir)
	}
}

func (l *Lab) printAddresses(w io.Writer, withRoster bool) {
	e := l.Endpoints
	fmt.Fprintf(w, "The core of %s is up.\n\n", e.Domain)
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintf(table, "  IdMS\t%s\t\n", e.IdMS.Issuer)
	fmt.Fprintf(table, "  KMS\t%s\t%s\n", e.KMS.URL, e.KMS.URI)
	fmt.Fprintf(table, "  CMS\t%s\t%s at %s\n", e.CMS.Root, e.CMS.PSI, e.CMS.SIP)
	fmt.Fprintf(table, "  GMS\t%s\t%s at %s\n", e.GMS.Root, e.GMS.PSI, e.GMS.SIP)
	if e.IMS.SIP != "" {
		fmt.Fprintf(table, "  IMS\t%s\ta handset's SIP address, by UDP or TCP\n", e.IMS.SIP)
	}
	fmt.Fprintf(table, "  Proxy\t%s\t\n", e.Proxy)
	fmt.Fprintf(table, "  CA\t%s\tinstall it on your handsets\n", e.CA)
	if withRoster {
		fmt.Fprintf(table, "  Users\t%s\tlogins and passwords\n", l.Path(labdir.RosterFile))
	}
	if offset := l.Process.Clock.Offset(); offset != 0 {
		fmt.Fprintf(table, "  Clock\t%s\tmcx clock reset returns to the true time\n", fault.FormatDistance(offset))
	}
	table.Flush()
}

// demonstrate switches on the roster's first user, and says who that was.
func (l *Lab) demonstrate(ctx context.Context, w io.Writer, users *roster.Roster) (login string, err error) {
	if users == nil {
		users, err = ue.Users(l.Folder)
		if err != nil {
			return "", err
		}
	}
	first := slices.IndexFunc(users.Users, func(u roster.User) bool { return u.Disabled == nil || !*u.Disabled })
	if first < 0 {
		return "", nil
	}
	opts := ue.At(ctx, l.Folder).As(users.Users[first]).ThroughIMS()
	opts.Report = func(e ue.Event) { fmt.Fprintln(w, " ", e) }
	if opts.Password == "" {
		token, err := l.Admin().MintToken(ctx, admin.TokenRequest{Login: opts.Login})
		if err != nil {
			return "", err
		}
		opts.Token = token.AccessToken
	}
	fmt.Fprintf(w, "\nSwitching on the handset of %s:\n\n", opts.Login)
	handset := ue.New(opts)
	defer handset.Close()
	return opts.Login, handset.SwitchOn(ctx)
}

// administrator says who can sign in to the console, and where the password is.
func (l *Lab) administrator(ctx context.Context, users *roster.Roster) string {
	where := "your roster"
	if users == nil {
		users, _ = ue.Users(l.Folder) // demonstrate has reported a broken one
		where = l.Path(labdir.RosterFile)
	}
	able := func(a admin.Account) bool { return a.Admin && !a.Disabled && a.PasswordHash != "" }
	client := l.Admin()
	for _, u := range cmp.Or(users, new(roster.Roster)).Users {
		if u.Admin == nil || u.Password == "" {
			continue
		}
		if account, err := client.Account(ctx, u.Login); err == nil && able(account) {
			return fmt.Sprintf("%s, whose password is in %s", u.Login, where)
		}
	}
	first, _ := client.Accounts(ctx, admin.AccountQuery{Limit: admin.MaxBatch}) // the advice below holds anyway
	if i := slices.IndexFunc(first.Accounts, able); i >= 0 {
		return first.Accounts[i].Login
	}
	return "an administrator. To make one, give a user of your roster a password\n  and admin: true, and run mcx apply"
}
