package roster

import (
	"bytes"
	"context"

	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc/build"
)

// writeShared creates the documents that all users share if they are missing,
// and keeps the addresses, signalling protection and functional aliases in them
// up to date. A quick change visits them only for the aliases.
func (p *plan) writeShared(ctx context.Context, report *Report) error {
	aliases := p.touchesAliases()
	var differing []string
	for _, doc := range p.site.Documents() {
		holdsAliases := aliases && build.IsServiceConfig(doc.Kind())
		if p.quick && !holdsAliases {
			continue
		}
		edit := sharedEdit{plan: p, doc: doc, aliases: holdsAliases}
		action, err := rewrite{client: p.cms, path: doc.Path, mediaType: doc.MediaType, dryRun: p.DryRun, edit: edit.apply}.run(ctx)
		if err != nil {
			return err
		}
		report.add(Change{Action: action, Kind: "document", Name: doc.Path, Details: edit.details})
		if edit.protectionDiffers && !p.quick {
			differing = append(differing, doc.Path)
		}
	}
	if differing != nil {
		report.Warnings = append(report.Warnings, Problem{
			Message: "the signalling protection in " + some(differing) + " is not that of mcx.yaml; mcx apply --reprotect writes it there",
		})
	}
	return nil
}

// sharedEdit changes one shared document, and notes what it changed.
type sharedEdit struct {
	plan    *plan
	doc     build.Document
	aliases bool

	details           []string
	protectionDiffers bool
}

func (e *sharedEdit) apply(old []byte) ([]byte, error) {
	e.details = nil
	p, kind := e.plan, e.doc.Kind()
	body := old
	if old == nil {
		body = e.doc.Body
	}
	take := func(detail string, changed []byte) {
		if old != nil && !bytes.Equal(changed, body) {
			e.details = append(e.details, detail)
		}
		body = changed
	}
	protected, err := p.site.Reprotect(body, kind)
	if err != nil {
		return nil, err
	}
	if p.Reprotect {
		take("signalling protection", protected)
	}
	e.protectionDiffers = !bytes.Equal(protected, body)
	if p.Readdress && kind == mcdoc.UEInitConfig {
		readdressed, err := p.site.Readdress(body)
		if err != nil {
			return nil, err
		}
		body = readdressed
	}
	if e.aliases {
		updated, err := p.updateAliases(body, kind.Service)
		if err != nil {
			return nil, err
		}
		take("functional aliases", updated)
	}
	return body, nil
}
