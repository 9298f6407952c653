package main

import (
	"context"
	"fmt"
	"strings"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/cli"
)

type tokenCommand struct {
	Login  string   `arg:"" optional:"" help:"A user's login or service ID."`
	Server string   `help:"An MC server's ID or client ID, instead of a login." placeholder:"ID"`
	Admin  bool     `help:"The administrator, instead of a login."`
	Scope  []string `help:"Only these scopes, separated by spaces or commas. Default: all of that identity's."`
}

func (c *tokenCommand) Run(ctx context.Context, g *globals) error {
	request := admin.TokenRequest{Login: c.Login, Server: c.Server, Admin: c.Admin, Scopes: strings.Fields(strings.Join(c.Scope, " "))}
	if request.Validate() != nil {
		return cli.UsageError("name one of LOGIN, --server ID and --admin")
	}
	client, err := g.admin()
	if err != nil {
		return err
	}
	token, err := client.MintToken(ctx, request)
	if err != nil {
		return err
	}
	_, err = fmt.Println(token.AccessToken)
	return err
}
