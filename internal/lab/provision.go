package lab

import (
	"context"
	"errors"
	"net/http"
	"os"

	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/lab/labdir"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/tool/roster"
	"github.com/mcxcore/mcxcore/xcap"
)

// sampleMark is there while the sample is applied, so that the next start
// finishes that if this one is interrupted.
const sampleMark = ".applying-sample"

// reprotectMark is there while the documents may not follow signalling_protection.
const reprotectMark = ".reprotect"

// provision applies the given roster, or the sample to a lab that has nothing.
func (l *Lab) provision(ctx context.Context, opts Options) error {
	r, moved, reprotect := opts.Roster, l.Has(labdir.MovedMark), l.Has(reprotectMark)
	if r == nil {
		due, err := l.sampleIsDue(ctx)
		if err != nil || !due && !moved && !reprotect {
			return err
		}
		r = new(roster.Roster)
		if due {
			r, err = l.beginSample()
			if err != nil {
				return err
			}
		}
	}
	_, err := roster.NewCore(l.Admin()).Apply(ctx, r, roster.Options{Readdress: moved, Reprotect: reprotect, Progress: opts.Progress})
	if err != nil {
		return err
	}
	return errors.Join(remove(l.Path(sampleMark)), remove(l.Path(labdir.MovedMark)), remove(l.Path(reprotectMark)))
}

// sampleIsDue tells first use from the stores, which may have been restored or
// filled through separate services.
func (l *Lab) sampleIsDue(ctx context.Context) (bool, error) {
	if l.Has(sampleMark) {
		return true, nil
	}
	cms := &xcap.Client{Root: l.Endpoints.CMS.Root, HTTPClient: l.Admin().HTTP}
	_, err := cms.Get(ctx, mcdoc.UEInitConfig.DefaultMasterPath(), xcap.Precondition{})
	if xcap.StatusOf(err) == http.StatusNotFound {
		return true, nil
	}
	return false, err
}

func (l *Lab) beginSample() (*roster.Roster, error) {
	if err := errors.Join(labdir.WriteFile(l.Path(sampleMark), nil, labdir.Private), writeSample(l.Config)); err != nil {
		return nil, err
	}
	return roster.ReadFile(l.Path(labdir.RosterFile))
}

// writeSample writes roster.yaml, unless there is one.
func writeSample(cfg *config.Config) error {
	path := cfg.Path(labdir.RosterFile)
	if _, err := os.Stat(path); !errors.Is(err, os.ErrNotExist) {
		return err
	}
	return labdir.WriteFile(path, roster.Sample(cfg.Domain), labdir.Private)
}
