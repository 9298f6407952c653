// Package progress draws a one-line progress bar on a terminal.
package progress

import (
	"fmt"
	"io"
	"os"
	"strings"
	"sync"
	"time"

	"golang.org/x/term"

	"github.com/mcxcore/mcxcore/internal/cli"
)

const (
	quiet    = 300 * time.Millisecond // work that ends sooner shows no bar
	interval = 100 * time.Millisecond
	maxCells = 30
)

// Bar shows how far a step of long work has come. It is safe for concurrent use.
type Bar struct {
	out   io.Writer // nil: not a terminal
	width func() int
	now   func() time.Time

	mu    sync.Mutex
	next  time.Time // of the next redraw
	step  string
	began time.Time // of the step
	drawn int       // length of the line on the screen
}

// New returns a bar that draws on f, or stays silent if f is not a terminal.
func New(f *os.File) *Bar {
	if f == os.Stderr {
		f = cli.UnfilteredStderr() // the filter would escape the carriage returns
	}
	fd := int(f.Fd())
	if !term.IsTerminal(fd) || os.Getenv("TERM") == "dumb" {
		return &Bar{}
	}
	return newBar(f, time.Now, func() int {
		width, _, err := term.GetSize(fd)
		if err == nil && width > 0 {
			return width
		}
		return 80
	})
}

func newBar(out io.Writer, now func() time.Time, width func() int) *Bar {
	return &Bar{out: out, now: now, width: width, next: now().Add(quiet)}
}

// Set reports that done of total items of the named step are finished. A total
// of 0 means that it is not known. Set is cheap enough to call for every item.
func (b *Bar) Set(step string, done, total int) {
	if b.out == nil {
		return
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	now := b.now()
	if step != b.step {
		b.step, b.began = step, now
	}
	if now.Before(b.next) {
		return
	}
	b.next = now.Add(interval)
	// The last column stays free, or some terminals would wrap the line.
	b.draw(line(step, done, total, now.Sub(b.began), b.width()-1))
}

// Close wipes the bar, so that other output starts on a clean line.
func (b *Bar) Close() {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.drawn > 0 {
		b.draw("")
	}
}

// draw uses carriage returns alone, which every terminal understands.
func (b *Bar) draw(text string) {
	_, _ = fmt.Fprintf(b.out, "\r%-*s\r", b.drawn, text) // a lost redraw harms nothing
	b.drawn = len(text)
}

func line(step string, done, total int, elapsed time.Duration, width int) string {
	text := fmt.Sprintf("%s %d", step, done)
	if total > 0 {
		done = min(max(done, 0), total)
		figures := fmt.Sprintf("%3d%% %d/%d", 100*done/total, done, total)
		if done > 0 && done < total && elapsed >= time.Second {
			left := time.Duration(float64(elapsed) * float64(total-done) / float64(done))
			figures += fmt.Sprintf(", %s left", max(left.Round(time.Second), time.Second))
		}
		cells := max(0, min(maxCells, width-len(step)-len(figures)-len(" [] ")))
		full := cells * done / total
		text = fmt.Sprintf("%s [%s%s] %s", step, strings.Repeat("#", full), strings.Repeat("-", cells-full), figures)
	}
	return text[:min(len(text), max(width, 0))]
}
