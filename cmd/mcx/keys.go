package main

import (
	"cmp"
	"context"
	"fmt"
	"os"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/cli"
	"github.com/mcxcore/mcxcore/internal/lab/labdir"
	"github.com/mcxcore/mcxcore/internal/mc/keyfile"
	"github.com/mcxcore/mcxcore/internal/tool/keytool"
	"github.com/mcxcore/mcxcore/internal/tool/mikeytool"
	"github.com/mcxcore/mcxcore/sakke/mikey"
)

type keysCommand struct {
	Status keysStatus `cmd:"" default:"withargs" help:"Show the KMS's certificate and the current key period."`
	Fetch  keysFetch  `cmd:"" help:"Fetch and validate the key set of a user or server, and export it."`
	Check  keysCheck  `cmd:"" help:"Validate the key sets in exported files, or in a KMS's captured answers."`
	UID    keysUID    `cmd:"" name:"uid" help:"Print the UID of an identity, or find whose a UID is."`
	Rotate keysRotate `cmd:"" help:"Replace the master keys with random ones. The old secrets are dropped for good, and their certificate is revoked."`
	Import keysImport `cmd:"" help:"Replace the master keys with known secrets, as to reproduce a test vector. The old secrets are dropped for good."`
	Audit  keysAudit  `cmd:"" help:"Show who was given keys and what was changed, newest first."`
	Cert   keysCert   `cmd:"" help:"Manage the certificates of this and other domains."`
	TrK    keysTrK    `cmd:"" name:"trk" help:"Manage transport and integrity keys."`
}

// keysOutput is the flag of every subcommand that has a result to print.
type keysOutput struct {
	JSON bool `help:"Print the result as JSON."`
}

func printKeys[T any](o keysOutput, result T, format func(T) string) error {
	if o.JSON {
		return printJSON(result)
	}
	_, err := fmt.Print(format(result))
	return err
}

func noteOnKeys(text string) { fmt.Fprintln(os.Stderr, "note:", cli.Line(text)) }

type keysStatus struct{ keysOutput }

func (c *keysStatus) Run(ctx context.Context, g *globals) error {
	core, err := g.admin()
	if err != nil {
		return err
	}
	domain, err := core.KeyDomain(ctx)
	if err != nil {
		return err
	}
	return printKeys(c.keysOutput, domain, keytool.FormatDomain)
}

type keysFetch struct {
	Who       string       `arg:"" help:"A login, the ID of a user or server, or the UID of one in the lab."`
	At        keytool.Time `help:"Fetch the keys of the period that holds this date or time, or that is this far from now, such as +720h." placeholder:"TIME"`
	Out       string       `short:"o" help:"Write the keys, private ones included, to this file." placeholder:"FILE"`
	JSON      bool         `help:"Print the keys, private ones included, as JSON."`
	Token     string       `help:"Use this access token, not one minted by the lab. WHO must then be a URI." env:"MCX_TOKEN"`
	Endpoints string       `help:"Ask the core that this file describes, in the format of endpoints.json. Needs --token." placeholder:"FILE"`
	sharedKeyFlags
}

func (c *keysFetch) Run(ctx context.Context, g *globals) error {
	security, err := c.security(nil)
	if err != nil {
		return err
	}
	request := keytool.Request{Who: c.Who, At: c.At, Token: c.Token, Security: security, Note: noteOnKeys}
	f, err := g.core(c.Endpoints)
	if err != nil {
		return err
	}
	if _, ok := keyfile.ParseUID(c.Who); ok {
		owner, err := mikeytool.UID(ctx, mikeytool.Lab(f), mikeytool.UIDQuery{Who: c.Who})
		if err != nil {
			return err
		}
		request.Who, request.At = owner.URI, keytool.At(owner.ValidFrom)
	}
	file, err := request.Fetch(ctx, f)
	if err == nil && c.Out != "" {
		err = labdir.WriteFile(c.Out, file.Marshal(), labdir.Private)
	}
	if err != nil {
		return err
	}
	if c.JSON {
		_, err = cli.Document().Write(file.Marshal())
		return err
	}
	return printVerdicts(keysOutput{}, file)
}

type keysCheck struct {
	File []string `arg:"" help:"Files written by mcx keys fetch, or captured KmsInit and KmsKeyProv XML; - reads standard input."`
	sharedKeyFlags
	keysOutput
}

func (c *keysCheck) Run(ctx context.Context) error {
	file, err := c.readKeys(ctx, c.File)
	if err != nil {
		return err
	}
	return printVerdicts(c.keysOutput, file)
}

type keysUID struct {
	Who    string       `arg:"" help:"A URI, a login of the lab, or a UID in hex or base64."`
	At     keytool.Time `xor:"when" help:"Take the period that holds this date or time. Default: now." placeholder:"TIME"`
	Period *uint64      `xor:"when" help:"Take the period of this number." placeholder:"N"`
	KMS    string       `name:"kms" help:"The URI of the KMS. Default: the lab's, or the first in the key files." placeholder:"URI"`

	KeyPeriod *uint64 `help:"The length of a key period. With this and --kms, no certificate is needed." placeholder:"SECONDS"`
	KeyOffset uint64  `help:"The offset of the key periods, with --key-period." placeholder:"SECONDS"`
	keySource
	keysOutput
}

func (c *keysUID) Run(ctx context.Context, g *globals) (err error) {
	query := mikeytool.UIDQuery{Who: c.Who, At: c.At, Period: c.Period, KMS: c.KMS, KeyOffset: c.KeyOffset}
	var source mikeytool.Source
	switch {
	case c.KeyPeriod == nil && c.KeyOffset == 0 && (c.KMS == "" || c.available(g)):
		source, err = c.open(ctx, g)
	case c.KMS == "":
		return cli.UsageError("--key-period and --key-offset need --kms")
	default:
		query.KeyPeriod = *cmp.Or(c.KeyPeriod, new(uint64(mikey.DefaultKeyPeriod)))
		if query.KeyPeriod == 0 {
			return cli.UsageError("--key-period must not be 0")
		}
	}
	if err != nil {
		return err
	}
	report, err := mikeytool.UID(ctx, source, query)
	if err != nil {
		return err
	}
	return printKeys(c.keysOutput, report, (*mikeytool.UIDReport).String)
}

func printVerdicts(o keysOutput, file *keyfile.File) error {
	verdicts, valid := keytool.Check(file)
	if err := printKeys(o, verdicts, keytool.FormatVerdicts); err != nil || valid {
		return err
	}
	return cli.ErrReported
}

type keysRotate struct{ keysOutput }

func (c *keysRotate) Run(ctx context.Context, g *globals) error {
	return replaceMasterKeys(ctx, g, c.keysOutput, admin.Rotation{})
}

type keysImport struct {
	SAKKE string `name:"sakke" required:"" help:"The SAKKE master secret z." env:"MCX_SAKKE_SECRET" placeholder:"HEX"`
	ECCSI string `name:"eccsi" required:"" help:"The ECCSI master secret KSAK." env:"MCX_ECCSI_SECRET" placeholder:"HEX"`
	keysOutput
}

func (c *keysImport) Run(ctx context.Context, g *globals) error {
	if c.SAKKE == "" || c.ECCSI == "" {
		return cli.UsageError("--sakke and --eccsi must not be empty; mcx keys rotate makes random secrets")
	}
	return replaceMasterKeys(ctx, g, c.keysOutput, admin.Rotation{SAKKESecret: c.SAKKE, ECCSISecret: c.ECCSI})
}

func replaceMasterKeys(ctx context.Context, g *globals, o keysOutput, rotation admin.Rotation) error {
	core, err := g.admin()
	if err != nil {
		return err
	}
	domain, err := core.RotateMasterKey(ctx, rotation)
	if err != nil {
		return err
	}
	keytool.Spread(ctx, core, noteOnKeys)
	return printKeys(o, domain, keytool.FormatDomain)
}

type keysAudit struct {
	Who   string `arg:"" optional:"" help:"Only the records about this login or ID."`
	Limit uint16 `help:"How many records at most; 0 for all." default:"50" placeholder:"N"`
	keysOutput
}

func (c *keysAudit) Run(ctx context.Context, g *globals) error {
	core, uri, err := g.keyHolder(ctx, c.Who)
	if err != nil {
		return err
	}
	records, err := keytool.Audit(ctx, core, uri, int(c.Limit))
	if err != nil {
		return err
	}
	return printKeys(c.keysOutput, records, keytool.FormatAudit)
}

// keyHolder returns the admin client, and the URI that who stands for if given.
func (g *globals) keyHolder(ctx context.Context, who string) (core *admin.Client, uri string, err error) {
	core, err = g.admin()
	if err == nil && who != "" {
		uri, err = keytool.Identity(ctx, core, who)
	}
	return core, uri, err
}
