package roster

import (
	"bufio"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/mcxcore/mcxcore/internal/cli"
)

// Action is what happens to an entry.
type Action string

// The actions.
const (
	Create Action = "create"
	Update Action = "update"
	Delete Action = "delete"
)

// Change is one entry that was, or in a dry run would be, changed.
type Change struct {
	Action  Action   `json:"action"`
	Kind    string   `json:"kind"` // user, group, server, client or document
	Name    string   `json:"name"`
	Details []string `json:"details,omitempty"` // what an update touches; never a secret
}

// String returns one line, in which control characters are escaped.
func (c Change) String() string {
	text := fmt.Sprintf("%s %s %s", c.Action, c.Kind, c.Name)
	if len(c.Details) > 0 {
		text += ": " + strings.Join(c.Details, "; ")
	}
	return cli.Line(text)
}

// Report is the outcome of an apply.
type Report struct {
	DryRun   bool     `json:"dry_run"`
	Changes  []Change `json:"changes"`
	Warnings Problems `json:"warnings,omitempty"`
}

// Summary counts the changes, as in "created 2 users, 1 group; updated 1 user".
func (r *Report) Summary() string {
	var clauses []string
	for _, action := range []Action{Create, Update, Delete} {
		var counts []string
		for _, kind := range []string{"user", "group", "server", "client", "document"} {
			n := r.count(action, kind)
			if n == 1 {
				counts = append(counts, "1 "+kind)
			} else if n > 1 {
				counts = append(counts, fmt.Sprintf("%d %ss", n, kind))
			}
		}
		verb := string(action) + "d "
		if r.DryRun {
			verb = "would " + string(action) + " "
		}
		if counts != nil {
			clauses = append(clauses, verb+strings.Join(counts, ", "))
		}
	}
	if clauses == nil {
		return "no changes"
	}
	return strings.Join(clauses, "; ")
}

func (r *Report) count(action Action, kind string) (n int) {
	for _, c := range r.Changes {
		if c.Action == action && c.Kind == kind {
			n++
		}
	}
	return n
}

// note records that a part of the entry changed.
func (c *Change) note(details ...string) {
	if c.Action == "" {
		c.Action = Update
	}
	for _, detail := range details {
		if c.Action == Update && !slices.Contains(c.Details, detail) {
			c.Details = append(c.Details, detail)
		}
	}
}

func (r *Report) add(c Change) {
	if c.Action != "" {
		r.Changes = append(r.Changes, c)
	}
}

// Print writes the summary, after a line for each change if asked.
func (r *Report) Print(w io.Writer, eachChange bool) error {
	out := bufio.NewWriter(w)
	if eachChange {
		for _, c := range r.Changes {
			fmt.Fprintln(out, c)
		}
	}
	fmt.Fprintln(out, r.Summary())
	return out.Flush()
}
