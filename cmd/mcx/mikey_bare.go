package main

import (
	"context"
	"os"

	"github.com/mcxcore/mcxcore/internal/cli"
	"github.com/mcxcore/mcxcore/internal/mc/keyfile"
	"github.com/mcxcore/mcxcore/internal/tool/keytool"
	"github.com/mcxcore/mcxcore/internal/tool/mikeytool"
)

// bareFlags are common to the commands for data outside a MIKEY message.
type bareFlags struct {
	ID        mikeytool.Hex `name:"id" xor:"who" help:"The identifier itself, as in the examples of RFC 6507 and RFC 6508." placeholder:"HEX"`
	At        keytool.Time  `help:"A date or time in or near the key period. Default: now." placeholder:"TIME"`
	PublicKey mikeytool.Hex `help:"The KMS's public key, in place of a certificate: Z to open, KPAK to verify." placeholder:"HEX"`
	keySource
	keysOutput
}

// load returns the octets that argument gives, and where to find keys. A public
// key on the command line needs no lab.
func (f bareFlags) load(ctx context.Context, g *globals, argument string) ([]byte, mikeytool.Source, error) {
	octets, err := cli.Await(ctx, func() ([]byte, error) { return mikeytool.LoadOctets(argument, os.Stdin) })
	if err != nil {
		return nil, nil, err
	}
	if f.PublicKey != nil && len(f.Keys) == 0 {
		return octets, mikeytool.Files(new(keyfile.File)), nil
	}
	source, err := f.open(ctx, g)
	return octets, source, err
}

type mikeyOpen struct {
	Data string        `arg:"" optional:"" help:"The 273 octets in hex or base64, or a file with them. Default: standard input."`
	As   string        `xor:"who" help:"The recipient: a URI, a login of the lab, or a UID. Default: anyone in the key files." placeholder:"WHO"`
	RSK  mikeytool.Hex `name:"rsk" help:"The recipient's secret key, in place of a key set." env:"MCX_RSK" placeholder:"HEX"`
	bareFlags
}

func (c *mikeyOpen) Run(ctx context.Context, g *globals) error {
	data, source, err := c.load(ctx, g, c.Data)
	if err != nil {
		return err
	}
	result, err := mikeytool.Open(ctx, source, data, mikeytool.BareQuery{Who: c.As, At: c.At, ID: c.ID, PublicKey: c.PublicKey, RSK: c.RSK})
	if err != nil {
		return err
	}
	return printKeys(c.keysOutput, result, (*mikeytool.BareResult).String)
}

type mikeyVerify struct {
	Signature   string        `arg:"" optional:"" help:"The 129 octets in hex or base64, or a file with them. Default: standard input."`
	Message     mikeytool.Hex `required:"" xor:"message" help:"What was signed." placeholder:"HEX"`
	MessageFile string        `required:"" xor:"message" help:"A file with exactly the octets that were signed." placeholder:"FILE"`
	From        string        `xor:"who" help:"The signer: a URI, a login of the lab, or a UID. Default: anyone in the key files." placeholder:"WHO"`
	bareFlags
}

func (c *mikeyVerify) Run(ctx context.Context, g *globals) error {
	signature, source, err := c.load(ctx, g, c.Signature)
	if err == nil && c.MessageFile != "" {
		c.Message, err = cli.Await(ctx, func() ([]byte, error) { return mikeytool.ReadFile(c.MessageFile, os.Stdin) })
	}
	if err != nil {
		return err
	}
	result, err := mikeytool.Verify(ctx, source, signature, c.Message, mikeytool.BareQuery{Who: c.From, At: c.At, ID: c.ID, PublicKey: c.PublicKey})
	if err != nil {
		return err
	}
	return printKeys(c.keysOutput, result, (*mikeytool.BareResult).String)
}
