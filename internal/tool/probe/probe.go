// Package probe tests a core from outside. It runs the cases of ETSI TS 103 564
// in which the IdMS, KMS, CMS and GMS answer, those of an idle handset at its
// MC server, and some of its own. It plays the handset, the MC server and the
// GMS in them.
package probe

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/lab/labdir"
	"github.com/mcxcore/mcxcore/internal/tool/roster"
	"github.com/mcxcore/mcxcore/internal/tool/ue"
)

// Options say what to test, and as whom. Only Folder is required.
type Options struct {
	Folder *labdir.Folder
	// Admin, for a core of ours, names the accounts and mints their tokens.
	// Without it only public interfaces are used.
	Admin *admin.Client
	// Roster holds the credentials. Default: the folder's.
	Roster *roster.Roster
	// User is the login of the handset, and Password overrides the roster's.
	// Default: a user who is in two groups.
	User, Password string

	// Cases are identifiers, or parts of them, in any case. Default: all.
	Cases []string
	// Write allows the cases that create groups, and delete them again.
	Write bool
	// Timeout is how long one case may take. Default 10 s.
	Timeout time.Duration
	// Progress is told of each case as it ends, on Run's goroutine.
	Progress func(Result)
}

// A Case is one test.
type Case struct {
	ID     string `json:"id"`
	Clause string `json:"clause"`
	Title  string `json:"title"`
}

// ETSI tells the cases of TS 103 564 from all others.
func (c Case) ETSI() bool { return strings.HasPrefix(c.Clause, "TS 103 564") }

// Cases returns all cases, in the order in which they run.
func Cases() []Case {
	var all []Case
	for _, c := range testCases {
		all = append(all, c.Case)
	}
	return all
}

// Select returns the cases whose identifier holds one of the patterns, or all
// if there is none. A pattern that matches nothing is an error.
func Select(patterns []string) ([]Case, error) { return SelectFrom(Cases(), patterns) }

// SelectFrom is Select for any list of cases.
func SelectFrom(all []Case, patterns []string) ([]Case, error) {
	for _, pattern := range patterns {
		if !slices.ContainsFunc(all, func(c Case) bool { return c.matches(pattern) }) {
			return nil, fmt.Errorf("no case has %q in its identifier; --list shows them all", pattern)
		}
	}
	var chosen []Case
	for _, c := range all {
		if len(patterns) == 0 || slices.ContainsFunc(patterns, c.matches) {
			chosen = append(chosen, c)
		}
	}
	return chosen, nil
}

func (c Case) matches(pattern string) bool { return strings.Contains(c.ID, strings.ToUpper(pattern)) }

// Run runs the cases one after another. What is wrong with the core shows in
// the report; an error means wrong options, or that ctx has ended.
func Run(ctx context.Context, opts Options) (*Report, error) {
	chosen, err := Select(opts.Cases)
	if err == nil && opts.Roster == nil {
		opts.Roster, err = ue.Users(opts.Folder)
	}
	if err != nil {
		return nil, err
	}
	opts.Timeout = cmp.Or(opts.Timeout, 10*time.Second)
	c, err := discover(ctx, opts)
	if err != nil {
		return nil, err
	}
	report := new(Report)
	defer c.signOut(ctx)
	for _, s := range testCases {
		if !slices.Contains(chosen, s.Case) {
			continue
		}
		result := c.runCase(ctx, s)
		if ctx.Err() != nil {
			return nil, ctx.Err()
		}
		report.Add(result)
		if opts.Progress != nil {
			opts.Progress(result)
		}
	}
	return report, nil
}
