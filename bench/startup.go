package main

import (
	"context"
	"fmt"
	"path/filepath"
	"time"

	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/internal/testutil/yardstick"
	"github.com/mcxcore/mcxcore/internal/tool/roster"
)

// firstStart times a lab from the start of its process until it is ready, in a
// new folder. Making an RSA key takes a random time, so the slowest start counts.
func (b *bench) firstStart(ctx context.Context) error {
	var slowest time.Duration
	for round := range b.Rounds {
		start := time.Now()
		p, err := b.startProcess(ctx, "lab", filepath.Join(b.dir, fmt.Sprint("lab", round)))
		if err != nil {
			return err
		}
		if _, err := p.CPU(); err != nil { // answered once it is ready
			return err
		}
		slowest = max(slowest, time.Since(start))
		if err := b.stopAll(); err != nil {
			return err
		}
	}
	b.add(figure{fmt.Sprintf("First start of a lab, slowest of %d", b.Rounds), 0, slowest.Seconds() * 1000, 2000, "ms"})
	return nil
}

// apply provisions users with three profiles each and no password at an empty
// core, and then applies the same list again.
func (b *bench) apply(ctx context.Context) error {
	users, groups := b.size(10_000), b.size(200)
	sheet := []byte("login,name,groups\n")
	for i := range users {
		sheet = fmt.Appendf(sheet, "user%d,User %[1]d,team%d\n", i, i%groups)
	}
	c, err := b.startCore(ctx)
	if err != nil {
		return err
	}
	for _, name := range []string{fmt.Sprintf("Apply with %d groups", groups), "Apply the same again"} {
		start, own := time.Now(), yardstick.CPU()
		cpu, err := spent(c, 1, func() error {
			r, err := roster.Parse("users.csv", sheet)
			if err != nil {
				return err
			}
			return must.Err(roster.NewCore(c.admin).Apply(ctx, r, roster.Options{Progress: b.progress}))
		})
		if err != nil {
			return err
		}
		b.add(figure{name, users, time.Since(start).Seconds(), 30, "s"},
			figure{"  CPU time, client included", users, (cpu + yardstick.CPU() - own).Seconds(), 0, "s"})
	}
	return b.stopAll()
}
