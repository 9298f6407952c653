package fault

import (
	"context"
	"errors"
	"fmt"
	"math"
	"net/http"
	"os"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/lab/labdir"
)

// clockFile holds the offset of a moved clock, as a Go duration. Without it, a
// restart would leave tokens and keys in the future.
const clockFile = "clock.offset"

// The clock stays where the 32-bit NTP seconds of MIKEY can follow it (RFC 4330 3).
const firstYear, lastYear = 2000, 2099

const day = 24 * time.Hour

func (in *Injector) restoreClock() error {
	text, err := os.ReadFile(in.clockFile)
	if errors.Is(err, os.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	offset, err := time.ParseDuration(strings.TrimSpace(string(text)))
	if err != nil {
		return fmt.Errorf("%s does not hold a duration; delete it to run on the true time", in.clockFile)
	}
	in.clock.Advance(offset)
	return nil
}

func (in *Injector) saveClock(offset time.Duration) error {
	if offset != 0 {
		return labdir.WriteFile(in.clockFile, []byte(offset.String()+"\n"), labdir.Private)
	}
	return removeFile(in.clockFile)
}

func (a *api) readClock(r *http.Request, _ admin.None) (admin.Clock, error) {
	domain, err := a.core.KeyDomain(r.Context())
	return admin.Clock{
		Now: a.clock.Now().UTC().Truncate(time.Second), Offset: int64(a.clock.Offset().Round(time.Second) / time.Second),
		Period: domain.Period, PeriodEnd: domain.PeriodEnd,
	}, err
}

func (a *api) moveClock(r *http.Request, move admin.ClockMove) (admin.Clock, error) {
	if err := move.Validate(); err != nil {
		return admin.Clock{}, err
	}
	a.moving.Lock()
	defer a.moving.Unlock()
	by, err := a.distance(r.Context(), move)
	if err != nil {
		return admin.Clock{}, err
	}
	to := a.clock.Now().Add(by).UTC()
	if to.Year() < firstYear || to.Year() > lastYear {
		return admin.Clock{}, badRequest("the clock must stay within the years %d to %d", firstYear, lastYear)
	}
	if err := a.saveClock(a.clock.Offset() + by); err != nil {
		return admin.Clock{}, err
	}
	announce(a.env, "", fmt.Sprintf("clock moved by %s to %s", FormatDistance(by), to.Format(time.RFC3339)))
	a.clock.Advance(by)
	// The services renew their keys by themselves; this only waits for it.
	for _, s := range []admin.Service{admin.CMS, admin.GMS} {
		if err := a.core.RefreshKeyring(r.Context(), s); err != nil {
			return admin.Clock{}, fmt.Errorf("the clock has moved, but the %s has no keys for that time yet: %w", s, err)
		}
	}
	return a.readClock(r, admin.None{})
}

func (in *Injector) distance(ctx context.Context, move admin.ClockMove) (time.Duration, error) {
	switch {
	case move.Reset:
		return -in.clock.Offset(), nil
	case move.NextPeriod:
		domain, err := in.core.KeyDomain(ctx)
		return domain.PeriodEnd.Sub(in.clock.Now()), err
	case !move.To.IsZero():
		return move.To.Sub(in.clock.Now()), nil
	}
	const most = math.MaxInt64 / int64(time.Second)
	return time.Duration(max(-most, min(move.By, most))) * time.Second, nil
}

var distanceForm = regexp.MustCompile(`^(?:(\d{1,5})d)?(\d.*)?$`)

// ParseDistance reads a duration of at least a second that may begin with a
// number of days, such as 90s, 2h or 30d12h.
func ParseDistance(text string) (time.Duration, error) {
	wrong := fmt.Errorf("%q is not a duration of at least a second, such as 90s, 2h or 30d", text)
	m := distanceForm.FindStringSubmatch(text)
	if m == nil {
		return 0, wrong
	}
	days, _ := strconv.Atoi(m[1]) // 0 if absent
	var rest time.Duration
	if m[2] != "" {
		var err error
		rest, err = time.ParseDuration(m[2])
		if err != nil {
			return 0, wrong
		}
	}
	total := time.Duration(days)*day + rest
	if total >= time.Second {
		return total, nil
	}
	return 0, wrong
}

// FormatDistance writes d to the second, with its sign and its days.
func FormatDistance(d time.Duration) string {
	text := "+"
	d = d.Round(time.Second)
	if d < 0 {
		text, d = "-", -d
	}
	if d == 0 {
		return "0s"
	}
	for _, unit := range []struct {
		size time.Duration
		name string
	}{{day, "d"}, {time.Hour, "h"}, {time.Minute, "m"}, {time.Second, "s"}} {
		if d >= unit.size {
			text, d = text+strconv.FormatInt(int64(d/unit.size), 10)+unit.name, d%unit.size
		}
	}
	return text
}

// ParseTime reads a date, or a date and time. Without a zone it is UTC.
func ParseTime(text string) (time.Time, error) {
	for _, layout := range []string{time.RFC3339, "2006-01-02T15:04:05", "2006-01-02T15:04", time.DateOnly} {
		t, err := time.Parse(layout, strings.Replace(text, " ", "T", 1))
		if err == nil {
			return t, nil
		}
	}
	return time.Time{}, fmt.Errorf("%q is not a time such as 2030-01-31 or 2030-01-31T23:59:00Z", text)
}

// DescribeClock gives a lab's time in a sentence.
func DescribeClock(c admin.Clock) string {
	relation := "the true time"
	if c.Offset != 0 {
		relation = FormatDistance(time.Duration(c.Offset)*time.Second) + " from the true time"
	}
	return fmt.Sprintf("%s (%s); key period %d ends at %s",
		c.Now.Format(time.RFC3339), relation, c.Period, c.PeriodEnd.UTC().Format(time.RFC3339))
}
