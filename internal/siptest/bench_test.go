package siptest

import (
	"bufio"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/mcxcore/mcxcore/internal/lab/labtest"
	"github.com/mcxcore/mcxcore/internal/mcdoc"
	"github.com/mcxcore/mcxcore/internal/mcsip"
	"github.com/mcxcore/mcxcore/internal/outside"
	"github.com/mcxcore/mcxcore/internal/service/servicetest"
	"github.com/mcxcore/mcxcore/internal/yardstick"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

// The handsets run in a copy of the test binary, so that this process's CPU
// time and heap are the server's alone.
const handsetsVariable = "MCX_TEST_HANDSETS"

func TestMain(m *testing.M) {
	if os.Getenv(handsetsVariable) == "" {
		os.Exit(m.Run())
	}
	if err := runHandsets(); err != nil {
		log.Fatal(err)
	}
}

// A batch has each body sent once, and its first NOTIFY awaited.
type batch struct {
	Server, PSI string
	AtOnce      int
	Bodies      []mcsip.Body
}

func runHandsets() error {
	ctx := context.Background()
	sockets, err := notify.ListenFor(ctx, "127.0.0.1:9")
	if err != nil {
		return err
	}
	_ = sockets.TCP.Close() // both servers are measured on UDP
	subscriber, err := notify.NewSubscriber(notify.SubscriberConfig{Sockets: notify.Sockets{UDP: sockets.UDP}})
	for in := json.NewDecoder(os.Stdin); err == nil && in.More(); fmt.Println(err) {
		var b batch
		if err = in.Decode(&b); err == nil {
			err = b.run(ctx, subscriber)
		}
	}
	return err
}

func (b *batch) run(ctx context.Context, subscriber *notify.Subscriber) error {
	var group errgroup.Group
	group.SetLimit(b.AtOnce)
	for _, body := range b.Bodies {
		group.Go(func() error {
			d, err := subscriber.Subscribe(ctx, mcsip.Request(b.Server, b.PSI, aliceID, body))
			if err != nil {
				return err
			}
			n, err := d.Next(ctx)
			if err == nil && len(n.Diff.Documents) < len(body.Entries) {
				err = fmt.Errorf("documents are missing in %q", n.Message)
			}
			return err
		})
	}
	return group.Wait()
}

// startHandsets returns a function that runs a batch and gives the CPU time that
// passed on a clock meanwhile.
func startHandsets(b *testing.B) func(batch, func() time.Duration) time.Duration {
	cmd := exec.CommandContext(b.Context(), os.Args[0])
	cmd.Env, cmd.Stderr = append(os.Environ(), handsetsVariable+"=1"), os.Stderr
	stdin, inErr := cmd.StdinPipe()
	stdout, outErr := cmd.StdoutPipe()
	check(b, errors.Join(inErr, outErr, cmd.Start()))
	b.Cleanup(func() { _ = cmd.Wait() }) // killed with the context
	results := bufio.NewScanner(stdout)
	return func(work batch, cpu func() time.Duration) time.Duration {
		order, err := json.Marshal(work)
		check(b, err)
		start := cpu()
		_, err = stdin.Write(order)
		if err != nil || !results.Scan() || results.Text() != "<nil>" {
			b.Fatal("the handsets failed: ", cmp.Or(results.Text(), fmt.Sprint(err)))
		}
		return cpu() - start
	}
}

// startYardstick returns a Kamailio whose NOTIFYs name that many documents.
func startYardstick(b *testing.B, psi string, documents int) *Kamailio {
	tables := b.TempDir()
	if err := os.CopyFS(tables, os.DirFS("/usr/share/kamailio/dbtext/kamailio")); err != nil {
		outside.Missing(b, "Kamailio's empty tables: "+err.Error())
	}
	k := StartKamailio(b, servicetest.Host(), "testdata/presence.cfg", "-m", "512", "-A", fmt.Sprintf(`TABLES="text://%s"`, tables))
	document := `<document sel="` + mcdoc.MCPTT.ProfilePath(aliceID, 0) + `" new-etag="0123456789abcdef"/>`
	k.Ask("PUBLISH "+psi, "Event: xcap-diff\r\nExpires: 3600\r\nContent-Type: "+notify.DiffType+"\r\n",
		`<xcap-diff xmlns="urn:ietf:params:xml:ns:xcap-diff" xcap-root="https://127.0.0.1/xcap">`+strings.Repeat(document, documents)+`</xcap-diff>`)
	return k
}

func heap() int64 {
	runtime.GC()
	runtime.GC() // the second empties the pools
	var m runtime.MemStats
	runtime.ReadMemStats(&m)
	return int64(m.HeapAlloc)
}

// startUsers starts a lab. It returns a batch in which each of its users subscribes to
// that many of profile, service configuration and UE configuration.
func startUsers(b *testing.B, entries, atOnce int) batch {
	const population = 500
	var roster strings.Builder
	for i := range population {
		fmt.Fprintf(&roster, "- {login: user%d}\n", i)
	}
	l := labtest.Start(b, labtest.Options{Roster: "users:\n" + roster.String()})
	work := batch{Server: l.Endpoints.CMS.SIP, PSI: l.Endpoints.CMS.PSI, AtOnce: atOnce}
	for i := range population {
		id := fmt.Sprintf("sip:user%d@mcx.example", i)
		list := []string{
			mcdoc.MCPTT.ProfilePath(id, 0), mcdoc.MCPTT.ServiceConfigPath(),
			mcdoc.MCPTT.UEConfigPath(id, fmt.Sprintf("urn:uuid:00000000-0000-4000-8000-%012d", i)),
		}
		work.Bodies = append(work.Bodies, mcsip.Body{Token: l.Token(fmt.Sprint("user", i)), Entries: list[:entries]})
	}
	return work
}

// BenchmarkAtRest reports the heap that the CMS holds for a handset's
// subscription. Run it with -benchtime 40x; it then idles for a minute.
func BenchmarkAtRest(b *testing.B) {
	work, run := startUsers(b, 3, 32), startHandsets(b)
	run(work, yardstick.CPU)
	before := heap()
	for b.Loop() {
		run(work, yardstick.CPU)
	}
	count := float64(b.N * len(work.Bodies))
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(float64(heap()-before)/count, "fresh-B/sub")
	time.Sleep(65 * time.Second) // until responses are no longer kept for retransmissions
	b.ReportMetric(float64(heap()-before)/count, "at-rest-B/sub")
	runtime.KeepAlive(work)
}

// BenchmarkSubscribe reports the CMS's CPU time for a SUBSCRIBE with its first
// NOTIFY (token, rights and the synced write included) beside Kamailio's. One
// iteration is a subscription by every user, so run it with -benchtime 20x.
func BenchmarkSubscribe(b *testing.B) {
	for _, c := range []struct{ entries, atOnce int }{{1, 32}, {3, 32}, {1, 1}} {
		b.Run(fmt.Sprintf("entries=%d/at-once=%d", c.entries, c.atOnce), func(b *testing.B) {
			ours := startUsers(b, c.entries, c.atOnce)
			compare(b, ours, startYardstick(b, ours.PSI, c.entries))
		})
	}
}

// compare alternates between the two servers, so that both meet the same noise.
func compare(b *testing.B, ours batch, k *Kamailio) {
	theirs, run := ours, startHandsets(b)
	theirs.Server = k.Address
	cold := run(ours, yardstick.CPU)
	run(theirs, k.CPU)
	var ourCPU, theirCPU time.Duration
	for b.Loop() {
		ourCPU += run(ours, yardstick.CPU)
		theirCPU += run(theirs, k.CPU)
	}
	count := float64(b.N * len(ours.Bodies))
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(float64(ourCPU.Microseconds())/count, "cpu-µs/sub")
	b.ReportMetric(float64(cold.Microseconds())/float64(len(ours.Bodies)), "new-token-µs/sub")
	b.ReportMetric(float64(theirCPU.Microseconds())/count, "kamailio-µs/sub")
	b.ReportMetric(float64(ourCPU)/float64(theirCPU), "×kamailio")
}
