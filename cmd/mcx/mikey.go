package main

import (
	"cmp"
	"context"
	"os"
	"path/filepath"
	"time"

	"github.com/mcxcore/mcxcore/internal/cli"
	"github.com/mcxcore/mcxcore/internal/lab/labdir"
	"github.com/mcxcore/mcxcore/internal/tool/mikeytool"
	"github.com/mcxcore/mcxcore/sakke/mikey"
)

type mikeyCommand struct {
	Make   mikeyMake   `cmd:"" help:"Build a signed message that carries a key."`
	Show   mikeyShow   `cmd:"" help:"Print a message's payloads, check its signature and open it."`
	Open   mikeyOpen   `cmd:"" help:"Recover the secret from bare SAKKE data."`
	Verify mikeyVerify `cmd:"" help:"Check a bare ECCSI signature."`
}

type keySource struct {
	Keys           []string `help:"Use this file, and no lab: one from mcx keys fetch, or captured KmsInit or KmsKeyProv XML. May be repeated." placeholder:"FILE" sep:"none"`
	sharedKeyFlags `group:"For captured keys that are wrapped"`
}

// available reports whether there are key files or a lab folder.
func (k keySource) available(g *globals) bool {
	_, err := os.Stat(filepath.Join(g.Dir, labdir.ConfigFile))
	return len(k.Keys) > 0 || err == nil
}

func (k keySource) open(ctx context.Context, g *globals) (mikeytool.Source, error) {
	if len(k.Keys) > 0 {
		file, err := k.readKeys(ctx, k.Keys)
		if err != nil {
			return nil, err
		}
		return mikeytool.Files(file), nil
	}
	f, err := g.folder()
	if err != nil {
		return nil, err
	}
	return mikeytool.Lab(f), nil
}

type mikeyMake struct {
	Kind   mikey.Purpose `arg:"" help:"gmk, pck, csk, spk, mkfc, mscck or musik."`
	From   string        `required:"" help:"The sender: a URI, a login of the lab, or a UID." placeholder:"WHO"`
	To     string        `required:"" help:"The recipient: a URI, a login of the lab, or a UID." placeholder:"WHO"`
	ToKMS  string        `name:"to-kms" help:"The recipient's KMS, if it is not the sender's." placeholder:"URI"`
	Format string        `enum:"base64,hex,sdp,binary" default:"base64" help:"base64, hex, sdp or binary."`
	JSON   bool          `help:"Print the message together with its key and the SRTP keys."`
	keySource

	Secret mikeytool.Hex `group:"Content" help:"The 16-octet key. Default: random." placeholder:"HEX"`
	KeyID  *mikey.KeyID  `group:"Content" name:"key-id" help:"The key's ID, in 8 digits. Default: random." placeholder:"HEX"`
	Rand   mikeytool.Hex `group:"Content" help:"RAND, the same for every member of a group. Default: random." placeholder:"HEX"`
	Time   time.Time     `group:"Content" help:"The timestamp, in RFC 3339. Default: now." placeholder:"TIME"`
	Hide   bool          `group:"Content" help:"Send UIDs in place of the two URIs."`
	ToSelf bool          `group:"Content" help:"Add a copy that the sender can open."`
	Policy bool          `group:"Content" help:"Spell out the default SRTP policy."`

	Group        []string  `group:"Key parameters" xor:"group" help:"A group that the key is for. May be repeated." placeholder:"URI" sep:"none"`
	Activation   time.Time `group:"Key parameters" xor:"activation" help:"When the key comes into use." placeholder:"TIME"`
	Expiry       time.Time `group:"Key parameters" xor:"expiry" help:"When it goes out of use." placeholder:"TIME"`
	Text         string    `group:"Key parameters" xor:"text" help:"A name for the key."`
	Revoked      bool      `group:"Key parameters" xor:"revoked" help:"Mark it revoked."`
	Gateway      bool      `group:"Key parameters" xor:"gateway" help:"Mark it shared with a security gateway."`
	NoParameters bool      `group:"Key parameters" xor:"group,activation,expiry,text,revoked,gateway,framing" help:"Leave the key parameters out."`

	Framing mikeytool.Framing `group:"As other vendors send" xor:"framing" help:"Message type, IEI and inner IEI around the key parameters. Default: 400000." placeholder:"HEX"`
	UIDForm mikey.UIDForm     `group:"As other vendors send" name:"uid-form" help:"Encrypt to this form of the recipient's UID: raw, hex or base64." placeholder:"FORM"`
	Period  uint64            `group:"As other vendors send" help:"Encrypt to the recipient's keys of this period; also sign with it if the key files have none for the time." placeholder:"N"`
}

func (c *mikeyMake) order() mikeytool.Order {
	o := mikeytool.Order{
		Kind: c.Kind, From: c.From, To: c.To, ToKMS: c.ToKMS,
		Secret: c.Secret, KeyID: c.KeyID, Rand: c.Rand, UIDForm: c.UIDForm, Period: c.Period,
		Options: mikey.BuildOptions{
			Time: c.Time, Framing: c.Framing.Framing, HideIdentities: c.Hide, ToSelf: c.ToSelf, SecurityPolicy: c.Policy,
		},
	}
	if !c.NoParameters {
		o.Options.Parameters = &mikey.KeyParameters{
			Revoked: c.Revoked, SharedWithGateway: c.Gateway, Activation: c.Activation, Expiry: c.Expiry, Text: c.Text, Groups: c.Group,
		}
	}
	return o
}

func (c *mikeyMake) Run(ctx context.Context, g *globals) error {
	if err := c.order().Validate(); err != nil {
		return cli.UsageError(err.Error())
	}
	source, err := c.open(ctx, g)
	if err != nil {
		return err
	}
	made, err := mikeytool.Make(ctx, source, c.order())
	if err != nil {
		return err
	}
	if c.JSON {
		return printJSON(made)
	}
	_, err = cli.Document().Write(mikeytool.Encode(made.Message, c.Format))
	return err
}

type mikeyShow struct {
	Message string `arg:"" optional:"" help:"Hex, base64, an SDP line or a GKTP document, or a file with one. Default: standard input."`
	keySource
	ParseOnly bool    `help:"Only print the payloads."`
	From      string  `help:"Require this signer: a URI, a login of the lab, or a UID." placeholder:"WHO"`
	As        string  `help:"Open it as this user. Default: the responder." placeholder:"WHO"`
	Talker    string  `help:"Derive a GMK's SRTP keys for this talker. Default: the responder." placeholder:"WHO"`
	CSID      []uint8 `name:"cs-id" help:"Derive SRTP keys for these crypto sessions." placeholder:"N"`
	Index     int     `default:"1" help:"Which message to show, if the input holds several." placeholder:"N"`
	JSON      bool    `help:"Print JSON."`
}

// source is nil if nothing says where keys are, and nothing asked for needs them.
func (c *mikeyShow) source(ctx context.Context, g *globals) (mikeytool.Source, error) {
	if c.ParseOnly || !c.available(g) && c.From+c.As+c.Talker == "" {
		return nil, nil
	}
	return c.open(ctx, g)
}

func (c *mikeyShow) Run(ctx context.Context, g *globals) error {
	message, err := cli.Await(ctx, func() ([]byte, error) { return mikeytool.Load(c.Message, c.Index, os.Stdin, os.Stderr) })
	if err != nil {
		return err
	}
	source, err := c.source(ctx, g)
	if err != nil {
		return err
	}
	report, sourceErr := mikeytool.Show(ctx, source, message, mikeytool.Query{From: c.From, As: c.As, Talker: c.Talker, Sessions: c.CSID})
	if c.JSON {
		err = printJSON(report)
	} else {
		err = report.Print(os.Stdout)
	}
	return cmp.Or(err, sourceErr, report.Err())
}
