package main

import (
	"context"
	"fmt"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/cli"
	"github.com/mcxcore/mcxcore/internal/tool/keytool"
	"github.com/mcxcore/mcxcore/internal/tool/textfile"
)

type keysCert struct {
	List   keysCertList   `cmd:"" default:"withargs" help:"List the root, the revoked and the imported certificates."`
	Export keysCertExport `cmd:"" help:"Print a certificate as XML, for another domain to import."`
	Import keysCertImport `cmd:"" help:"Add or replace the certificates of other domains."`
	Remove keysCertRemove `cmd:"" help:"Remove an imported certificate."`
}

type keysCertList struct{ keysOutput }

func (c *keysCertList) Run(ctx context.Context, g *globals) error {
	core, err := g.admin()
	if err != nil {
		return err
	}
	certs, err := core.Certificates(ctx)
	if err != nil {
		return err
	}
	return printKeys(c.keysOutput, certs, keytool.FormatCertificates)
}

type keysCertExport struct {
	KMS string `arg:"" optional:"" help:"The URI of the KMS. Default: this one."`
	keysOutput
}

func (c *keysCertExport) Run(ctx context.Context, g *globals) error {
	core, err := g.admin()
	if err != nil {
		return err
	}
	cert, err := keytool.Certificate(ctx, core, c.KMS)
	if err != nil {
		return err
	}
	return printKeys(c.keysOutput, cert, func(c admin.Certificate) string { return c.XML + "\n" })
}

type keysCertImport struct {
	File    string   `arg:"" help:"A KmsCertificate, or any KMS response that holds some; - reads standard input."`
	Domain  []string `help:"The domains whose users that KMS serves. Default: its KmsDomainList." placeholder:"NAME"`
	UIDForm string   `name:"uid-form" help:"The UID form of that KMS: raw, hex or base64. Default: as the certificate says, else raw." enum:",raw,hex,base64" default:"" placeholder:"FORM"`
	keysOutput
}

func (c *keysCertImport) Run(ctx context.Context, g *globals) error {
	document, err := cli.Await(ctx, c.read)
	if err != nil {
		return err
	}
	core, err := g.admin()
	if err != nil {
		return err
	}
	certs, err := core.ImportCertificates(ctx, admin.CertificateImport{XML: document, Domains: c.Domain, UIDForm: c.UIDForm})
	if err != nil {
		return err
	}
	for _, cert := range certs {
		if len(cert.Domains) == 0 {
			noteOnKeys(fmt.Sprintf("the certificate of %s lists no domain, so no user is keyed by it; import it again with --domain", cert.KMSURI))
		}
	}
	keytool.Spread(ctx, core, noteOnKeys)
	return printKeys(c.keysOutput, certs, keytool.FormatCertificates)
}

func (c *keysCertImport) read() (string, error) {
	const maxFile = 8 << 20
	data, err := textfile.Read(c.File, maxFile)
	if err != nil {
		return "", err
	}
	text, err := textfile.XML(data)
	return text.Content, err
}

type keysCertRemove struct {
	KMS string `arg:"" help:"The URI of the KMS."`
}

func (c *keysCertRemove) Run(ctx context.Context, g *globals) error {
	core, err := g.admin()
	if err != nil {
		return err
	}
	if err := core.DeleteCertificate(ctx, c.KMS); err != nil {
		return err
	}
	keytool.Spread(ctx, core, noteOnKeys)
	return nil
}
