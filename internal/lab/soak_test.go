package lab_test

import (
	"context"
	"fmt"
	"io"
	"os"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/lab/labtest"
	"github.com/mcxcore/mcxcore/internal/service"
	"github.com/mcxcore/mcxcore/internal/store"
	"github.com/mcxcore/mcxcore/internal/store/bolt"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/internal/tool/ue"
)

const soakRoster = `
users: [{login: alice, password: secret}, {login: bob, password: secret}, {login: carol, password: secret}]
groups: [{id: fire, members: [alice, bob, carol]}, {id: police, members: [alice]}]
`

// A gauge is one figure that must level off, and how far it may vary.
type gauge struct{ value, slack int64 }

func gauges(t *testing.T, l *labtest.Lab) map[string]gauge {
	all := map[string]gauge{}
	for _, s := range admin.Services() {
		section := must.Get(l.Admin().Backup(t.Context(), s))
		all[string(s)+" records, bytes"] = gauge{must.Get(io.Copy(io.Discard, section)), 2 << 10}
		section.Close()
		all[string(s)+" file, bytes"] = gauge{must.Get(os.Stat(service.File(l.Config, string(s), service.StoreFile))).Size(), 1 << 20}
	}
	runtime.GC()
	runtime.GC() // the second empties the pools
	var memory runtime.MemStats
	runtime.ReadMemStats(&memory)
	// The tables of one SAKKE key take 384 kB, and come and go with the caches.
	all["heap, bytes"] = gauge{int64(memory.HeapAlloc), 3 << 19}
	all["goroutines"] = gauge{int64(runtime.NumGoroutine()), 35}
	return all
}

// follow switches a handset on for good, and returns a function that waits until
// it has reported text.
func follow(t *testing.T, l *labtest.Lab, opts ue.Options) (await func(text string)) {
	var mu sync.Mutex
	var reported strings.Builder
	opts.Report = func(e ue.Event) {
		mu.Lock()
		defer mu.Unlock()
		fmt.Fprintln(&reported, e)
	}
	handset := l.SwitchOn(opts)
	ctx, stop := context.WithCancel(t.Context())
	var watching sync.WaitGroup
	watching.Go(func() { _ = handset.Watch(ctx) }) // a failure is reported as an event too
	t.Cleanup(func() {
		stop()
		watching.Wait()
	})
	return func(text string) {
		for deadline := time.Now().Add(labtest.Patience); ; time.Sleep(10 * time.Millisecond) {
			mu.Lock()
			events := reported.String()
			found := strings.Contains(events, text)
			if found {
				reported.Reset()
			}
			mu.Unlock()
			if found {
				return
			}
			if time.Now().After(deadline) {
				t.Fatalf("%s never reported %s, but:\n%s", opts.Login, text, events)
			}
		}
	}
}

// Two handsets stay on for three years. Every 15 days all access tokens and
// subscriptions expire, a group is rekeyed, and a third handset comes and goes.
// The longest retention is the KMS's 400 days, so growth must end by half-time.
func TestThreeYearsLevelOff(t *testing.T) {
	if testing.Short() {
		t.Skip("takes a quarter of a minute")
	}
	const rounds, step = 74, 15 * 24 * time.Hour
	l := labtest.Start(t, labtest.Options{Roster: soakRoster, Configure: func(c *config.Config) {
		// Small buffers are full by half-time, so they do not count as growth.
		c.Trace.BufferBytes, c.Trace.MessageBytes, c.Log.Level = 64<<10, 1<<10, "warn"
		c.CMS.Subscriptions.NotifyInterval, c.GMS.Subscriptions.NotifyInterval = 0, 0
	}})
	protected := l.Handset("bob")
	protected.Protected = true
	handsets := []func(string){follow(t, l, l.Handset("alice")), follow(t, l, protected)}

	var halfway map[string]gauge
	for round := 1; round <= rounds; round++ {
		must.Get(l.Admin().MoveClock(t.Context(), admin.ClockMove{By: int64(step / time.Second)}))
		must.Get(l.Admin().Rekey(t.Context(), "sip:fire@mcx.example", admin.Rekey{}))
		visitor := ue.New(l.Handset("carol"))
		must.Succeed(t, visitor.SwitchOn(t.Context()))
		key, _ := visitor.GroupKey("sip:fire@mcx.example")
		visitor.Close()
		for _, await := range handsets {
			await(key.ID.String())
		}
		if round == rounds/2+1 { // an even round, as the last is: the same day of a key period
			halfway = gauges(t, l)
		}
	}
	for name, end := range gauges(t, l) {
		t.Logf("%s: %d at half-time, %d at the end", name, halfway[name].value, end.value)
		if end.value > halfway[name].value+end.slack {
			t.Errorf("%s still grows", name)
		}
	}

	// A backup leaves the subscriptions out, so they are counted in the files.
	l.Stop()
	for _, name := range []string{"cms", "gms"} {
		must.Succeed(t, bolt.Inspect(service.File(l.Config, name, service.StoreFile), func(r store.Reader) error {
			var keys []string
			for key := range r.Scan("notify/", "") {
				keys = append(keys, key)
			}
			if len(keys) > rounds/2 {
				return fmt.Errorf("the %s keeps ended subscriptions: %q", name, keys)
			}
			return nil
		}))
	}
}
