package progress

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

func TestLine(t *testing.T) {
	for _, c := range []struct {
		done, total, width int
		elapsed            time.Duration
		want               string
	}{
		{25, 100, 79, 2 * time.Second, "users [#######-----------------------]  25% 25/100, 6s left"},
		{100, 100, 31, time.Minute, "users [##########] 100% 100/100"},
		{7, 0, 79, 0, "users 7"},
		{1, 2, 8, 0, "users []"},
	} {
		if got := line("users", c.done, c.total, c.elapsed, c.width); got != c.want {
			t.Errorf("got %q, want %q", got, c.want)
		}
	}
}

func TestBarDrawsSeldomAndWipesItself(t *testing.T) {
	var out strings.Builder
	now := time.Now()
	bar := newBar(&out, func() time.Time { return now }, func() int { return 80 })
	bar.Set("users", 1, 0)
	bar.Close()
	now = now.Add(quiet)
	bar.Set("users", 1000, 0)
	bar.Set("users", 1001, 0)
	now = now.Add(interval)
	bar.Set("keys", 1, 0)
	bar.Close()
	want := "\rusers 1000\r\rkeys 1    \r\r      \r"
	if out.String() != want {
		t.Errorf("drew %q, want %q", out.String(), want)
	}
}

func TestSilentOffATerminal(t *testing.T) {
	f, err := os.Create(filepath.Join(t.TempDir(), "log"))
	if err != nil {
		t.Fatal(err)
	}
	defer f.Close()
	bar := New(f)
	bar.Set("users", 1, 2)
	bar.Close()
	data, err := os.ReadFile(f.Name())
	if err != nil || len(data) > 0 || bar.out != nil {
		t.Errorf("wrote %q, %v", data, err)
	}
}
