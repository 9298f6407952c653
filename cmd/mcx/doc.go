package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"net/http"
	"os"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/cli"
	"github.com/mcxcore/mcxcore/internal/tool/docedit"
	"github.com/mcxcore/mcxcore/internal/tool/textfile"
	"github.com/mcxcore/mcxcore/xcap"
)

type docCommand struct {
	Get    docGetCommand    `cmd:"" help:"Print a document, element or attribute."`
	Put    docPutCommand    `cmd:"" help:"Create or replace one."`
	Delete docDeleteCommand `cmd:"" help:"Delete one."`
}

type docTarget struct {
	Path   string         `arg:"" help:"From the AUID on, such as org.openmobilealliance.groups/global/byGroupID/sip:fire@mcx.example, with /~~/ and a selector for a node."`
	Server *admin.Service `help:"cms or gms, for the AUIDs that both serve." enum:"cms,gms" placeholder:"SERVER"`
	JSON   bool           `help:"Print the status, ETag and any content as JSON."`
}

func (t *docTarget) open(g *globals) (*docedit.Resource, error) {
	client, err := g.admin()
	if err != nil {
		return nil, err
	}
	return docedit.Open(client, t.Path, *cmp.Or(t.Server, new(admin.Service)))
}

// print shows an answer as JSON, or else as the given text and warnings.
func (t *docTarget) print(resp *xcap.Response, text string) error {
	if !t.JSON {
		for _, finding := range resp.Findings {
			fmt.Fprintln(os.Stderr, "warning:", cli.Line(finding))
		}
		_, err := io.WriteString(cli.Document(), text)
		return err
	}
	return printJSON(struct {
		Status    int      `json:"status"`
		ETag      string   `json:"etag,omitempty"`
		MediaType string   `json:"media_type,omitempty"`
		Body      string   `json:"body,omitempty"`
		Findings  []string `json:"findings,omitempty"`
	}{resp.Status, resp.ETag, resp.MediaType, string(resp.Body), resp.Findings})
}

type docGetCommand struct{ docTarget }

func (c *docGetCommand) Run(ctx context.Context, g *globals) error {
	resource, err := c.open(g)
	if err != nil {
		return err
	}
	resp, err := resource.Get(ctx)
	if err != nil {
		return err
	}
	// A pipe or file gets the stored bytes exactly.
	text := string(resp.Body)
	if cli.IsTerminal() && text != "" && text[len(text)-1] != '\n' {
		text += "\n"
	}
	return c.print(resp, text)
}

type docPutCommand struct {
	docTarget
	File    string `arg:"" optional:"" default:"-" help:"The XML; standard input if omitted."`
	IfMatch string `help:"Write only if the document still has this ETag." placeholder:"ETAG"`
}

// maxDocumentFile only guards memory. The server has the real limit.
const maxDocumentFile = 256 << 20

func (c *docPutCommand) Run(ctx context.Context, g *globals) error {
	resource, err := c.open(g)
	if err != nil {
		return err
	}
	file, err := cli.Await(ctx, func() ([]byte, error) { return textfile.Read(c.File, maxDocumentFile) })
	if err != nil {
		return err
	}
	resource.Warn = func(message string) { fmt.Fprintln(os.Stderr, "warning:", message) }
	resp, err := resource.Put(ctx, file, c.IfMatch)
	if err != nil {
		return err
	}
	verb := "replaced"
	if resp.Status == http.StatusCreated {
		verb = "created"
	}
	return c.print(resp, fmt.Sprintf("%s, ETag %s\n", verb, cli.Line(resp.ETag)))
}

type docDeleteCommand struct {
	docTarget
	IfMatch string `help:"Delete only if the document still has this ETag." placeholder:"ETAG"`
}

func (c *docDeleteCommand) Run(ctx context.Context, g *globals) error {
	resource, err := c.open(g)
	if err != nil {
		return err
	}
	resp, err := resource.Delete(ctx, c.IfMatch)
	if err != nil {
		return err
	}
	return c.print(resp, "deleted\n")
}
