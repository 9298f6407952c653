package docedit

import (
	"context"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/cli"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/xcap"
)

// FullID completes a short name, such as fire or fire@partner.example, to a SIP URI.
func FullID(c *admin.Client, name string) string {
	switch {
	case name == "" || strings.Contains(name, ":"):
		return name
	case strings.Contains(name, "@"):
		return "sip:" + name
	}
	return "sip:" + name + "@" + c.Endpoints.Domain
}

func documents(c *admin.Client) *xcap.Client {
	return &xcap.Client{Root: c.Endpoints.GMS.Root, HTTPClient: c.HTTP}
}

// Regroup forms a temporary group. Its IDs may be short names.
func Regroup(ctx context.Context, c *admin.Client, t mcdoc.TemporaryGroup) (admin.Group, error) {
	full := mcdoc.TemporaryGroup{ID: FullID(c, t.ID), Name: t.Name, Clear: t.Clear}
	for _, name := range t.Constituents {
		full.Constituents = append(full.Constituents, FullID(c, name))
	}
	if _, err := documents(c).Post(ctx, mcdoc.GroupPath(full.ID), mcdoc.GMOPMediaType, mcdoc.RegroupRequest(full)); err != nil {
		return admin.Group{}, fmt.Errorf("%s was not formed: %w", full.ID, err)
	}
	return c.Group(ctx, full.ID)
}

// Dissolve tears down a temporary group and returns what it was. It refuses to
// delete any other group.
func Dissolve(ctx context.Context, c *admin.Client, name string) (admin.Group, error) {
	g, err := c.Group(ctx, FullID(c, name))
	if err != nil {
		return g, err
	}
	if len(g.RegroupedInto) > 0 {
		return g, fmt.Errorf("%s is not a temporary group, but a constituent of %s", g.ID, g.RegroupedInto[0])
	}
	if g.Kind != admin.GroupTemporary {
		return g, fmt.Errorf("%s is not a temporary group", g.ID)
	}
	return c.DeleteGroup(ctx, g.ID)
}

// WriteTable writes one line for each group.
func WriteTable(w io.Writer, groups []admin.Group) error {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "ID\tKIND\tSERVICES\tMEMBERS\tKEY\tNAME")
	for _, g := range groups {
		kind, key := g.Kind, "none"
		if len(g.RegroupedInto) > 0 {
			kind += ",regrouped"
		}
		if g.OwnedByUser() {
			kind += ",user-owned"
		}
		if len(g.Keys) > 0 {
			key = g.Keys[0].ID
		}
		fmt.Fprintf(table, "%s\t%s\t%s\t%d\t%s\t%s\n", cli.Line(g.ID), kind, strings.Join(g.Services, ","), g.Members, key, cli.Line(g.Name))
	}
	return table.Flush()
}

// WriteGroup writes all that is known of one group.
func WriteGroup(w io.Writer, g admin.Group) error {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	row := func(label, value string) {
		if value != "" {
			fmt.Fprintf(table, "%s\t%s\n", label, cli.Line(value))
		}
	}
	row("ID", g.ID)
	row("Name", g.Name)
	row("Kind", g.Kind)
	row("Services", strings.Join(g.Services, ", "))
	row("Members", fmt.Sprint(g.Members))
	row("Constituents", strings.Join(g.Constituents, ", "))
	row("Regrouped into", strings.Join(g.RegroupedInto, ", "))
	row("Owner", g.Owner)
	row("Document", g.Path)
	if len(g.Keys) == 0 {
		row("Key", "none: the group is not encrypted")
	}
	label := "Key"
	for _, k := range g.Keys {
		row(label, fmt.Sprintf("%s, active from %s (%s)", k.ID, k.Activation.Format(time.RFC3339), k.Reason))
		label = "Next key"
	}
	return table.Flush()
}
