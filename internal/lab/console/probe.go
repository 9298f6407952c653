package console

import (
	"bytes"
	"context"
	"time"

	"github.com/mcxcore/mcxcore/internal/tool/probe"
	"github.com/mcxcore/mcxcore/internal/tool/roster"
)

// A probeRun is a session's last run of the probe.
type probeRun struct {
	*probe.Report
	At time.Time
}

type probePage struct {
	Cases []probe.Case
	Run   *probeRun
}

func (v *visit) showProbe() error {
	run := v.probed.Load()
	if run == nil || !v.checked("junit") {
		return render(v, "probe", probePage{probe.Cases(), run}, nil)
	}
	var file bytes.Buffer
	if err := run.WriteJUnit(&file); err != nil {
		return err
	}
	return v.download("probe.xml", "application/octet-stream", file.Bytes())
}

func (v *visit) runProbe() error {
	// Cases that change the core and undo it are for a lab only.
	opts := probe.Options{Folder: v.folder, Admin: v.admin, User: v.field("user"), Write: v.process.Lab}
	return v.perform("Running the probe", func(ctx context.Context, progress roster.Progress) handler {
		done := 0
		opts.Progress = func(r probe.Result) {
			done++
			progress(r.ID, done, len(probe.Cases()))
		}
		report, err := probe.Run(ctx, opts)
		if err == nil {
			v.probed.Store(&probeRun{report, time.Now()})
		}
		return func(v *visit) error {
			if err != nil {
				return v.conclude("/tests", "", err)
			}
			return v.redirect("/tests")
		}
	})
}
