package main

import (
	"context"
	"fmt"
	"io"
	"os"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/cli"
)

type idmsCommand struct {
	Disable   idmsDisable   `cmd:"" help:"Lock a user out: refuse their logins and tokens, and end their subscriptions."`
	Enable    idmsEnable    `cmd:"" help:"Let a disabled user log in again."`
	Revoke    idmsRevoke    `cmd:"" help:"Revoke the tokens of a user, a server or one session. They may log in again."`
	Keys      idmsKeys      `cmd:"" help:"List the token signing keys."`
	RotateKey idmsRotateKey `cmd:"" help:"Sign with a new key. The old one stays valid while its tokens last."`
}

type idmsDisable struct {
	Login string `arg:""`
}

func (c *idmsDisable) Run(ctx context.Context, g *globals) error {
	return setDisabled(ctx, g, c.Login, true)
}

type idmsEnable struct {
	Login string `arg:""`
}

func (c *idmsEnable) Run(ctx context.Context, g *globals) error {
	return setDisabled(ctx, g, c.Login, false)
}

func setDisabled(ctx context.Context, g *globals, login string, disabled bool) error {
	client, err := g.admin()
	if err != nil {
		return err
	}
	account, err := client.Account(ctx, login)
	if err != nil {
		return err
	}
	account.Disabled = disabled
	if _, err := client.PutAccounts(ctx, []admin.Account{account}, false); err != nil {
		return err
	}
	if disabled {
		fmt.Println(login, "is disabled")
	} else {
		fmt.Println(login, "is enabled")
	}
	return nil
}

type idmsRevoke struct {
	Login  string `arg:"" optional:"" help:"A user's login or service ID."`
	Server string `help:"An MC server's ID or client ID." placeholder:"ID"`
	Token  string `help:"An access or refresh token of the one session to end; - reads it from standard input."`
}

func (c *idmsRevoke) Run(ctx context.Context, g *globals) error {
	request := admin.Revocation{Login: c.Login, Server: c.Server, Token: c.Token}
	if request.Validate() != nil {
		return cli.UsageError("name one of LOGIN, --server ID and --token TOKEN")
	}
	if c.Token == "-" {
		token, err := cli.Await(ctx, func() ([]byte, error) { return io.ReadAll(io.LimitReader(os.Stdin, 64<<10)) })
		if err != nil {
			return err
		}
		request.Token = strings.TrimSpace(string(token))
	}
	client, err := g.admin()
	if err != nil {
		return err
	}
	if err := client.Revoke(ctx, request); err != nil {
		return err
	}
	if c.Token != "" {
		fmt.Println("revoked that session")
	} else {
		fmt.Println("revoked all tokens of", c.Login+c.Server)
	}
	return nil
}

type idmsKeys struct {
	JSON bool `help:"Print JSON."`
}

func (c *idmsKeys) Run(ctx context.Context, g *globals) error {
	client, err := g.admin()
	if err != nil {
		return err
	}
	keys, err := client.SigningKeys(ctx)
	if err != nil {
		return err
	}
	return printSigningKeys(keys, c.JSON)
}

type idmsRotateKey struct {
	Algorithm string `help:"RS256 or ES256. Default: idms.algorithm in mcx.yaml." enum:"RS256,ES256," default:""`
	DropOld   bool   `help:"End the old keys now, as after a leak. Every access token then fails until it is refreshed."`
	JSON      bool   `help:"Print JSON."`
}

func (c *idmsRotateKey) Run(ctx context.Context, g *globals) error {
	client, err := g.admin()
	if err != nil {
		return err
	}
	keys, err := client.RotateSigningKey(ctx, admin.KeyRotation{Algorithm: c.Algorithm, DropOld: c.DropOld})
	if err != nil {
		return err
	}
	return printSigningKeys(keys, c.JSON)
}

func printSigningKeys(keys []admin.SigningKey, asJSON bool) error {
	if asJSON {
		return printJSON(keys)
	}
	table := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "KEY\tALGORITHM\tCREATED\tSTATE")
	for _, k := range keys {
		state := "signs"
		if !k.Expires.IsZero() {
			state = "verifies until " + k.Expires.Format(time.RFC3339)
		}
		fmt.Fprintf(table, "%s\t%s\t%s\t%s\n", k.ID, k.Algorithm, k.Created.Format(time.RFC3339), state)
	}
	return table.Flush()
}
