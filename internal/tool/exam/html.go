package exam

import (
	_ "embed"
	"html/template"
	"io"
	"slices"
	"strings"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/tool/probe"
	"github.com/mcxcore/mcxcore/internal/tool/trace"
)

//go:embed report.html
var reportSource string

// lanes are the ladder's columns after the handset's.
var lanes = []admin.Service{admin.IdMS, admin.KMS, admin.IMS, admin.CMS, admin.GMS}

var reportPage = template.Must(template.New("report").Funcs(template.FuncMap{
	"lanes": func() []admin.Service { return lanes },
	// The proxy has no lane of its own, so its refusals span them all.
	"lane": func(s admin.Service) int {
		if !slices.Contains(lanes, s) {
			return len(lanes)
		}
		return slices.Index(lanes, s) + 1
	},
	"title": trace.Title,
	"cite":  trace.Cite,
	"text":  func(m probe.Message) string { return strings.Join(trace.Lines(m.TraceMessage), "\n") },
}).Parse(reportSource))

// WriteHTML writes a report as one page that needs no script and no other file.
func WriteHTML(w io.Writer, r *probe.Report) error { return reportPage.Execute(w, r) }
