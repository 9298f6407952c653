package console

import (
	"bytes"
	"context"
	"crypto/rand"
	"io"
	"net/http"
	"slices"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/tool/roster"
)

// maxChangesShown bounds the rows of a preview.
const maxChangesShown = 500

// An upload is a roster between its preview and its applying.
type upload struct {
	ID, Name        string
	Prune, TakeOver bool
	roster          *roster.Roster
}

type importPage struct {
	*upload         // nil before a file is chosen
	Report          *roster.Report
	Changes         []roster.Change // deletions first
	Hidden          int
	Warnings        []string
	DeletesYourself bool
}

// Uploaded is false on the page that asks for a file.
func (p importPage) Uploaded() bool { return p.upload != nil }

func (v *visit) showImport() error { return render(v, "import", importPage{}, nil) }

func (v *visit) previewImport() error {
	file, header, err := v.r.FormFile("file")
	if err != nil {
		return render(v, "import", importPage{}, badInput("choose a YAML, CSV or .xlsx file"))
	}
	defer file.Close()
	data, err := io.ReadAll(file)
	if err != nil {
		return err
	}
	u := &upload{ID: rand.Text(), Name: header.Filename, Prune: v.checked("prune"), TakeOver: v.checked("take_over")}
	u.roster, err = roster.Reader{Encoding: v.field("encoding"), MaxSize: maxForm}.Parse(u.Name, data)
	// With a roster, the dry run lists these problems beside those of the core.
	if u.roster == nil {
		return render(v, "import", importPage{}, err)
	}
	v.upload.Store(u)
	return v.apply("Checking "+u.Name, u, true)
}

func (v *visit) applyImport() error {
	u := v.upload.Load()
	if u == nil || u.ID != v.field("upload") {
		return render(v, "import", importPage{}, admin.Errorf(http.StatusConflict, "that preview is no longer kept; choose the file again"))
	}
	return v.apply("Applying "+u.Name, u, false)
}

func (v *visit) apply(title string, u *upload, dryRun bool) error {
	return v.perform(title, func(ctx context.Context, progress roster.Progress) handler {
		report, err := v.core.Apply(ctx, u.roster, roster.Options{DryRun: dryRun, Prune: u.Prune, TakeOver: u.TakeOver, Progress: progress})
		if err != nil || !dryRun {
			v.upload.CompareAndSwap(u, nil)
		}
		var page importPage
		if err == nil {
			page = v.outcome(u, report)
		}
		return func(v *visit) error { return render(v, "import", page, err) }
	})
}

func (s *session) outcome(u *upload, report *roster.Report) importPage {
	page := importPage{upload: &upload{ID: u.ID, Name: u.Name, Prune: u.Prune}, Report: report}
	for _, action := range []roster.Action{roster.Delete, roster.Update, roster.Create} {
		for _, c := range report.Changes {
			if c.Action == action && len(page.Changes) < maxChangesShown {
				page.Changes = append(page.Changes, c)
			}
		}
	}
	page.Hidden, page.Warnings = len(report.Changes)-len(page.Changes), explain(report.Warnings)
	page.DeletesYourself = slices.ContainsFunc(report.Changes, func(c roster.Change) bool {
		return c.Action == roster.Delete && c.Kind == "user" && c.Name == s.login
	})
	return page
}

func (v *visit) export() error {
	name, mediaType, write := "roster.yaml", "application/yaml", (*roster.Roster).WriteYAML
	if v.field("format") == "csv" {
		name, mediaType, write = "roster.csv", "text/csv; charset=utf-8", (*roster.Roster).WriteCSV
	}
	return v.perform("Exporting "+name, func(ctx context.Context, progress roster.Progress) handler {
		var file bytes.Buffer
		r, err := v.core.Export(ctx, progress)
		if err == nil {
			err = write(r, &file)
		}
		return func(v *visit) error {
			switch {
			case err != nil:
				return err
			case v.r.Method == http.MethodGet && !v.checked("file"):
				// A download would leave the page of progress standing.
				return render(v, "exported", link("/job", "id", v.field("id"), "file", "1"), nil)
			}
			return v.download(name, mediaType, file.Bytes())
		}
	})
}
