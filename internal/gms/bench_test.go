package gms

import (
	"context"
	"fmt"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/folder"
	"github.com/mcxcore/mcxcore/internal/idms"
	"github.com/mcxcore/mcxcore/internal/mcdoc"
	"github.com/mcxcore/mcxcore/internal/mcsip"
	"github.com/mcxcore/mcxcore/internal/service/servicetest"
	"github.com/mcxcore/mcxcore/internal/yardstick"
	"github.com/mcxcore/mcxcore/oidc"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

// The figures are the CPU time and heap of the whole process, so they include
// the simulated handsets.

func eachSize(b *testing.B, run func(b *testing.B, w *world, size int)) {
	yardstick.Y()
	for _, size := range []int{1000, 10_000, 100_000} {
		b.Run(fmt.Sprint("members=", size), func(b *testing.B) {
			w := newWorld(b).withKMS()
			defer w.stop() // before the handsets go
			run(b, w, size)
		})
	}
}

// largeList has entries with a name, a priority and the IDs of all three services.
func largeList(size int) string {
	var list strings.Builder
	for i := range size {
		fmt.Fprintf(&list, `<entry uri="%s"><rl:display-name>User %d</rl:display-name><gi:user-priority>5</gi:user-priority>`+
			`<gi:mcvideo-mcvideo-id uri="%[1]s"/><gi:mcdata-mcdata-id uri="%[1]s"/></entry>`+"\n", uri(fmt.Sprint("u", i)), i)
	}
	return "<list>" + list.String() + "</list>" + ruleset("") + `<oxe:supported-services><oxe:service enabler="` + mcdoc.EnablerMCPTT + `"/></oxe:supported-services>`
}

func heap() float64 {
	var m runtime.MemStats
	runtime.GC()
	runtime.GC()
	runtime.ReadMemStats(&m)
	return float64(m.HeapAlloc)
}

func BenchmarkAddMember(b *testing.B) {
	eachSize(b, func(b *testing.B, w *world, size int) {
		empty := heap()
		start := yardstick.CPU()
		w.put("all", largeList(size))
		creation := yardstick.CPU() - start
		held, start, n := heap()-empty, yardstick.CPU(), 0
		for ; b.Loop(); n++ {
			w.add("all", fmt.Sprint("new", n))
		}
		b.ReportMetric(yardstick.InY(yardstick.CPU()-start, n), "Y/op")
		b.ReportMetric(yardstick.InY(creation, size), "create-Y/member")
		b.ReportMetric(held/float64(size), "heap-B/member")
	})
}

func BenchmarkMemberGET(b *testing.B) {
	eachSize(b, func(b *testing.B, w *world, size int) {
		w.put("all", largeList(size))
		client := w.user("u7")
		start, n := yardstick.CPU(), 0
		for ; b.Loop(); n++ {
			w.get(client, path("all"))
		}
		b.ReportMetric(yardstick.InY(yardstick.CPU()-start, n), "Y/op")
	})
}

func BenchmarkRekey(b *testing.B) {
	eachSize(b, func(b *testing.B, w *world, size int) {
		login := loginServer(b)
		w.put("all", largeList(size))
		empty := heap()
		dialogs := w.subscribeAll(size)
		held := heap() - empty
		rekey := func() {
			must(w.admin().Rekey(b.Context(), uri("all"), admin.Rekey{}))(b)
			for _, d := range dialogs {
				if n := must(d.Next(b.Context()))(b); len(n.Diff.Nodes) != 1 {
					b.Fatalf("got %s", n.Message.Body())
				}
			}
		}
		start, n := yardstick.CPU(), 0
		for ; b.Loop(); n++ {
			rekey()
		}
		b.ReportMetric(yardstick.InY(yardstick.CPU()-start, n*size), "Y/member")
		b.ReportMetric(held/float64(size), "heap-B/member")

		// A newcomer must cost nothing for each of those who follow the key.
		const newcomers = 3
		start = yardstick.CPU()
		for i := range newcomers {
			w.add("all", fmt.Sprint("new", i))
		}
		b.ReportMetric(yardstick.InY(yardstick.CPU()-start, newcomers), "Y/add")

		if size > 10_000 {
			return
		}
		// One more rekey, while others log in and read.
		ctx, done := context.WithCancel(b.Context())
		var probes errgroup.Group
		var reporting sync.Mutex
		report := func(value float64, unit string) {
			reporting.Lock()
			defer reporting.Unlock()
			b.ReportMetric(value, unit)
		}
		reader := w.user("u7")
		for unit, probe := range map[string]func() error{
			"GET":   func() error { _, err := reader.Get(b.Context(), path("all"), always); return err },
			"login": login,
		} {
			probes.Go(func() error { return timeProbe(ctx, report, unit, probe) })
		}
		rekey()
		done()
		if err := probes.Wait(); err != nil {
			b.Error(err)
		}
	})
}

// subscribeAll returns once every member has the first key.
func (w *world) subscribeAll(size int) []*notify.Dialog {
	dialogs := make([]*notify.Dialog, size)
	var g errgroup.Group
	g.SetLimit(16)
	for i := range dialogs {
		g.Go(func() (err error) {
			body := mcsip.Body{Token: w.idms.User(fmt.Sprint("u", i)), Entries: []string{mcdoc.GKTPEntry(uri("all"))}}
			dialogs[i], err = w.sip.Subscribe(w.t.Context(), mcsip.Request(w.Config.GMS.SIP.Address, w.Config.GMS.PSI, uri("handset"), body))
			for n := new(notify.Notification); err == nil && len(n.Diff.Nodes) == 0; {
				n, err = dialogs[i].Next(w.t.Context())
			}
			return err
		})
	}
	return must(dialogs, g.Wait())(w.t)
}

// loginServer starts the real IdMS in this process, as a lab has it, and
// returns one password login.
func loginServer(b *testing.B) func() error {
	core := servicetest.New(b)
	servicetest.Start(core, "idms", idms.New)
	root := must(folder.Of(core.Config))(b).Admin()
	const redirect = "mcptt://handset/cb"
	must(root.PutAccounts(b.Context(), []admin.Account{{Login: "alice", Password: "secret", MCPTTID: uri("alice")}}, false))(b)
	must(root.PutOAuthClients(b.Context(), []admin.OAuthClient{{ID: "handset", RedirectURIs: []string{redirect}}}, false))(b)
	client := &oidc.Client{Issuer: core.Config.IdMS.URL, ID: "handset", RedirectURI: redirect, HTTPClient: core.HTTP}
	return func() error {
		_, err := client.Login(b.Context(), "alice", "secret", oidc.UserScopes(oidc.MCPTT))
		return err
	}
}

// timeProbe runs probe ten times a second until ctx ends.
func timeProbe(ctx context.Context, report func(float64, string), name string, probe func() error) error {
	var took []time.Duration
	for tick := time.Tick(100 * time.Millisecond); len(took) == 0 || ctx.Err() == nil; <-tick {
		start := time.Now()
		if err := probe(); err != nil {
			return err
		}
		took = append(took, time.Since(start))
	}
	slices.Sort(took)
	report(took[len(took)/2].Seconds()*1000, "median-ms/"+name)
	report(took[len(took)-1].Seconds()*1000, "max-ms/"+name)
	return nil
}
