package main

import (
	"fmt"
	"io"
	"runtime"
	"strconv"
	"text/tabwriter"
	"time"
)

// A report collects the results of a run.
type report struct {
	bestY    time.Duration
	rows     []row
	figures  []figure
	notes    []string
	failures []error // of the timing test
}

// A row is the CPU time of one operation, beside a peer's if there is one.
type row struct {
	name  string
	users int // of the core; zero if none is involved
	timing
	limit float64 // in Y; zero if there is none

	peer    string
	peerCPU time.Duration
	ratio   float64 // the limit as a multiple of peerCPU; zero if there is none
}

// A figure is any other result.
type figure struct {
	name         string
	users        int
	value, limit float64
	unit         string
}

func (r *report) add(figures ...figure) { r.figures = append(r.figures, figures...) }

func (r *report) print(w io.Writer) error {
	if len(r.rows)+len(r.figures) == 0 {
		return nil
	}
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintf(table, "%s, %s/%s, %d CPUs; Y at its best is %s µs\n",
		runtime.Version(), runtime.GOOS, runtime.GOARCH, runtime.NumCPU(), micro(r.bestY))
	if len(r.rows) > 0 {
		fmt.Fprintln(table, "\nCPU time of\tUsers\tµs\tY in µs\tIn Y\tPeer\tPeer µs\tOurs ÷ peer\tTarget")
	}
	for _, row := range r.rows {
		inY, peer := float64(row.cpu)/float64(row.y), "\t\t"
		target := verdict(inY, row.limit, "Y")
		if row.peer != "" {
			ratio := float64(row.cpu) / float64(row.peerCPU)
			peer = fmt.Sprintf("%s\t%s\t%.2f", row.peer, micro(row.peerCPU), ratio)
			target += verdict(ratio, row.ratio, "×")
		}
		fmt.Fprintf(table, "%s\t%s\t%s\t%s\t%.2f\t%s\t%s\n", row.name, count(row.users), micro(row.cpu), micro(row.y), inY, peer, target)
	}
	if len(r.figures) > 0 {
		fmt.Fprintln(table, "\nFigure\tUsers\tValue\tTarget")
	}
	for _, f := range r.figures {
		fmt.Fprintf(table, "%s\t%s\t%.1f %s\t%s\n", f.name, count(f.users), f.value, f.unit, verdict(f.value, f.limit, f.unit))
	}
	for _, note := range r.notes {
		fmt.Fprintf(table, "\n%s\n", note)
	}
	return table.Flush()
}

func verdict(value, limit float64, unit string) string {
	switch {
	case limit == 0:
		return ""
	case value <= limit:
		return fmt.Sprintf("%.4g %s: met", limit, unit)
	default:
		return fmt.Sprintf("%.4g %s: MISSED", limit, unit)
	}
}

func count(n int) string {
	if n == 0 {
		return ""
	}
	return strconv.Itoa(n)
}

func micro(d time.Duration) string {
	decimals := 0
	if d < 100*time.Microsecond {
		decimals = 1
	}
	return strconv.FormatFloat(float64(d)/float64(time.Microsecond), 'f', decimals, 64)
}
