package load

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"sync"
	"text/tabwriter"
	"time"

	"github.com/mcxcore/mcxcore/internal/tool/ue"
)

// wholeSwitchOn is the row of all steps together.
const wholeSwitchOn ue.Step = "whole switch-on"

// A Report is the result of a run.
type Report struct {
	Handsets int          `json:"handsets"`
	Failed   int          `json:"failed"`
	Seconds  float64      `json:"seconds"`
	Steps    []StepReport `json:"steps"`
}

// A StepReport gives the latency of the handsets that passed a step, in
// milliseconds. It includes their own work, such as validating keys.
type StepReport struct {
	Name       ue.Step `json:"name"`
	Passed     int     `json:"passed"`
	Failed     int     `json:"failed"`
	P50        float64 `json:"p50_ms"`
	P90        float64 `json:"p90_ms"`
	P99        float64 `json:"p99_ms"`
	Max        float64 `json:"max_ms"`
	FirstError string  `json:"first_error,omitempty"`
}

// samples collects the events of all handsets.
type samples struct {
	mu     sync.Mutex
	events []ue.Event
}

func (s *samples) add(e ue.Event) {
	e.Detail = "" // of no use here, and there may be a million
	s.mu.Lock()
	defer s.mu.Unlock()
	s.events = append(s.events, e)
}

func (s *samples) report(handsets int, took time.Duration) *Report {
	r := &Report{Handsets: handsets, Seconds: took.Seconds()}
	for _, step := range append(ue.Steps(), wholeSwitchOn) {
		row := s.row(step)
		if row.Passed+row.Failed > 0 {
			r.Steps, r.Failed = append(r.Steps, row), r.Failed+row.Failed
		}
	}
	return r
}

func (s *samples) row(step ue.Step) StepReport {
	row := StepReport{Name: step}
	var times []time.Duration
	for _, e := range s.events {
		if e.Step == step && e.Err == nil {
			times = append(times, e.Took)
		} else if e.Step == step {
			row.Failed, row.FirstError = row.Failed+1, cmp.Or(row.FirstError, e.Err.Error())
		}
	}
	row.Passed = len(times)
	if row.Passed > 0 {
		slices.Sort(times)
		row.P50, row.P90, row.P99, row.Max = percentile(times, 50), percentile(times, 90), percentile(times, 99), percentile(times, 100)
	}
	return row
}

// percentile takes the nearest rank in sorted times, in milliseconds.
func percentile(sorted []time.Duration, p int) float64 {
	return float64(sorted[(len(sorted)*p+99)/100-1].Microseconds()) / 1000
}

// Print writes the report as a table.
func (r *Report) Print(w io.Writer) error {
	on := r.Handsets - r.Failed
	fmt.Fprintf(w, "%d of %d handsets switched on in %.1f s, %.0f a second.\n\n", on, r.Handsets, r.Seconds, float64(on)/r.Seconds)
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', tabwriter.AlignRight)
	fmt.Fprintf(table, "%-15s\tpassed\tfailed\tp50 ms\tp90 ms\tp99 ms\tmax ms\t\n", "step")
	for _, s := range r.Steps {
		fmt.Fprintf(table, "%-15s\t%d\t%d\t%.1f\t%.1f\t%.1f\t%.1f\t\n", s.Name, s.Passed, s.Failed, s.P50, s.P90, s.P99, s.Max)
	}
	if err := table.Flush(); err != nil {
		return err
	}
	for _, s := range r.Steps {
		if s.Failed > 0 {
			fmt.Fprintf(w, "\nThe first failure at %s: %s\n", s.Name, s.FirstError)
		}
	}
	return nil
}
