package main

import (
	"context"
	"fmt"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/cli"
	"github.com/mcxcore/mcxcore/internal/mc/keyfile"
	"github.com/mcxcore/mcxcore/internal/tool/keytool"
	"github.com/mcxcore/mcxcore/internal/tool/roster"
	"github.com/mcxcore/mcxcore/sakke/kmsapi"
)

type keysTrK struct {
	List   keysTrKList   `cmd:"" default:"withargs" help:"List the identities that have a transport key."`
	Set    keysTrKSet    `cmd:"" help:"Give an identity a transport key, and print it. Without --trk it is a random one."`
	Show   keysTrKShow   `cmd:"" help:"Print the keys that an identity uses now. The audit log records that."`
	Renew  keysTrKRenew  `cmd:"" help:"Have the KMS send new keys under the current ones, and print them."`
	Remove keysTrKRemove `cmd:"" help:"Take an identity's transport key away. It then gets its keys in clear, within TLS."`
}

type sharedKeyFlags struct {
	TrK        keytool.SharedKey `name:"trk" help:"The transport key: its ID, a colon and 64 hex digits." env:"MCX_TRK" placeholder:"ID:HEX"`
	InK        keytool.SharedKey `name:"ink" help:"The integrity key, if there is one." env:"MCX_INK" placeholder:"ID:HEX"`
	Derivation string            `help:"kdf derives the keys that sign and wrap, as the standard does; none uses them as they are." enum:",kdf,none" default:"" placeholder:"HOW"`
}

func (f sharedKeyFlags) keys() (admin.TransportKeys, error) {
	keys := admin.TransportKeys{Transport: admin.SharedKey(f.TrK), Derivation: f.Derivation}
	if f.InK != (keytool.SharedKey{}) {
		keys.Integrity = (*admin.SharedKey)(&f.InK)
	}
	if f.TrK == (keytool.SharedKey{}) {
		return keys, cli.UsageError("--ink and --derivation need --trk")
	}
	if err := keys.Validate(); err != nil {
		return keys, cli.UsageError(err.Error())
	}
	return keys, nil
}

// security returns the keys given, or otherwise if there are none.
func (f sharedKeyFlags) security(otherwise *kmsapi.Security) (*kmsapi.Security, error) {
	if f == (sharedKeyFlags{}) {
		return otherwise, nil
	}
	keys, err := f.keys()
	return roster.Security(keys), err
}

// readKeys reads key files, and unwraps captured keys with the keys given.
func (f sharedKeyFlags) readKeys(ctx context.Context, paths []string) (*keyfile.File, error) {
	security, err := f.security(nil)
	if err != nil {
		return nil, err
	}
	return cli.Await(ctx, func() (*keyfile.File, error) {
		return keytool.Reader{Security: security, Note: noteOnKeys}.Read(paths...)
	})
}

type keysTrKList struct{ keysOutput }

func (c *keysTrKList) Run(ctx context.Context, g *globals) error {
	core, err := g.admin()
	if err != nil {
		return err
	}
	all, err := core.TransportKeys(ctx)
	if err != nil {
		return err
	}
	return printKeys(c.keysOutput, all, keytool.FormatTransportKeys)
}

type keysTrKSet struct {
	Who string `arg:"" help:"A login, or the ID of a user or server."`
	sharedKeyFlags
	Policy string `help:"What an unsigned request for keys gets: refused (signed), wrapped keys (wrapped) or clear ones (optional)." enum:"signed,wrapped,optional" default:"signed" placeholder:"NAME"`
	Wrap   string `help:"The key wrap: padded or rfc5649. Default: padded, but rfc5649 for keys that are not derived." enum:",padded,rfc5649" default:"" placeholder:"FORM"`
	keysOutput
}

func (c *keysTrKSet) Run(ctx context.Context, g *globals) error {
	if c.TrK == (keytool.SharedKey{}) {
		c.TrK = keytool.RandomKey(1)
	}
	keys, err := c.keys()
	if err != nil {
		return err
	}
	keys.Policy, keys.Wrap = c.Policy, c.Wrap
	core, uri, err := g.keyHolder(ctx, c.Who)
	if err != nil {
		return err
	}
	if _, err := core.PutTransportKeys(ctx, uri, keys, false); err != nil {
		return err
	}
	return printKeys(c.keysOutput, keys, keytool.FormatSecrets)
}

type keysTrKShow struct {
	Who string `arg:"" help:"A login, or the ID of a user or server."`
	keysOutput
}

func (c *keysTrKShow) Run(ctx context.Context, g *globals) error {
	core, uri, err := g.keyHolder(ctx, c.Who)
	if err != nil {
		return err
	}
	keys, err := core.RevealTransportKeys(ctx, uri)
	if err != nil {
		return err
	}
	return printKeys(c.keysOutput, keys, keytool.FormatSecrets)
}

type keysTrKRenew struct {
	Who string `arg:"" help:"A login, or the ID of a user or server."`
	keysOutput
}

func (c *keysTrKRenew) Run(ctx context.Context, g *globals) error {
	core, uri, err := g.keyHolder(ctx, c.Who)
	if err != nil {
		return err
	}
	keys, err := core.RenewTransportKeys(ctx, uri)
	if err != nil {
		return err
	}
	return printKeys(c.keysOutput, keys, keytool.FormatSecrets)
}

type keysTrKRemove struct {
	Who string `arg:"" help:"A login, or the ID of a user or server."`
}

func (c *keysTrKRemove) Run(ctx context.Context, g *globals) error {
	core, uri, err := g.keyHolder(ctx, c.Who)
	if err != nil {
		return err
	}
	removed, err := core.DeleteTransportKeys(ctx, uri)
	if err == nil && !removed {
		err = fmt.Errorf("%s has no transport key", uri)
	}
	return err
}
