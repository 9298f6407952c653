package substore

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"log"
	"log/slog"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/mcxcore/mcxcore/internal/store"
	"github.com/mcxcore/mcxcore/internal/store/bolt"
	"github.com/mcxcore/mcxcore/internal/store/postgres"
	"github.com/mcxcore/mcxcore/internal/store/postgres/pgtest"
	"github.com/mcxcore/mcxcore/xcap"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

// These tests kill real processes: copies of the test binary that serve a store.
// Leases and moves are tested in simulated time, with the notifier.
const storeVariable = "MCX_TEST_NOTIFIER_STORE"

const counter = "counters/global/one/~~/counter/@value"

func TestMain(m *testing.M) {
	if location := os.Getenv(storeVariable); location != "" {
		log.Fatal(serve(context.Background(), location))
	}
	os.Exit(m.Run())
}

// serve prints its address, and then sets the counter to each line that it reads.
func serve(ctx context.Context, location string) error {
	shared := strings.HasPrefix(location, "postgres:")
	open := bolt.Open
	if shared {
		open = func(ctx context.Context, url string) (store.Store, error) { return postgres.Open(ctx, url, "cms") }
	}
	db, err := open(ctx, location)
	if err != nil {
		return err
	}
	server, err := xcap.NewServer(xcap.Config{
		Root: "https://xdms.example", Store: documents{db},
		Authenticate: func(*http.Request) (xcap.Caller, error) { return xcap.Caller{}, nil },
		Usages: []*xcap.Usage{{
			AUID: "counters", MediaType: "application/xml",
			Authorize: func(*xcap.Txn, *xcap.Request, *xcap.Document) error { return nil },
		}},
	})
	sockets, listenErr := notify.ListenFor(ctx, "127.0.0.1:9")
	keeper := New(db, shared, slog.New(slog.DiscardHandler))
	n, notifierErr := notify.NewNotifier(notify.Config{Sockets: sockets, XCAP: server, Store: keeper, Interval: -1})
	if err := errors.Join(err, listenErr, notifierErr); err != nil {
		return err
	}
	go func() { log.Fatal(keeper.Run(ctx, n)) }()
	fmt.Println(sockets.TCP.Addr())
	for lines := bufio.NewScanner(os.Stdin); lines.Scan(); {
		fmt.Println(server.Update(ctx, func(t *xcap.Txn) error {
			_, err := t.PutDocument(xcap.Key{AUID: "counters", Path: "one"}, []byte(`<counter value="`+lines.Text()+`"/>`))
			return err
		}))
	}
	return errors.New("the test has gone")
}

type documents struct{ store.Store }

func (d documents) View(ctx context.Context, fn func(xcap.Reader) error) error {
	return d.Store.View(ctx, func(r store.Reader) error { return fn(r) })
}

func (d documents) Update(ctx context.Context, fn func(xcap.Tx) error) error {
	return d.Store.Update(ctx, func(tx store.Tx) error { return fn(tx) })
}

type replica struct {
	t    testing.TB
	addr string
	cmd  *exec.Cmd
	ask  func(line string) string
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func startReplica(t testing.TB, location string) *replica {
	t.Helper()
	r := &replica{t: t, cmd: exec.Command(os.Args[0])}
	r.cmd.Env, r.cmd.Stderr = append(os.Environ(), storeVariable+"="+location), os.Stderr
	stdin, inErr := r.cmd.StdinPipe()
	stdout, outErr := r.cmd.StdoutPipe()
	check(t, errors.Join(inErr, outErr, r.cmd.Start()))
	t.Cleanup(r.kill)
	lines := bufio.NewScanner(stdout)
	if !lines.Scan() {
		t.Fatal("the replica did not start")
	}
	r.addr = lines.Text()
	r.ask = func(line string) string {
		if _, err := fmt.Fprintln(stdin, line); err != nil || !lines.Scan() {
			t.Fatal("the replica has died")
		}
		return lines.Text()
	}
	return r
}

func (r *replica) kill() {
	_ = r.cmd.Process.Kill() // it may be dead already
	_ = r.cmd.Wait()
}

// set returns once the write has been acknowledged.
func (r *replica) set(value int) {
	r.t.Helper()
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(50 * time.Millisecond) {
		result := r.ask(strconv.Itoa(value))
		if result == "<nil>" {
			return
		}
		if time.Now().After(deadline) {
			r.t.Fatal(result)
		}
	}
}

func (r *replica) subscribe(count int) []*notify.Dialog {
	t := r.t
	sockets, err := notify.ListenFor(t.Context(), r.addr)
	check(t, err)
	subscriber, err := notify.NewSubscriber(notify.SubscriberConfig{Sockets: sockets})
	check(t, err)
	t.Cleanup(func() { _ = subscriber.Close() })
	var group errgroup.Group
	group.SetLimit(64)
	dialogs := make([]*notify.Dialog, count)
	for i := range dialogs {
		group.Go(func() (err error) {
			dialogs[i], err = subscriber.Subscribe(t.Context(), notify.SubscribeRequest{
				Server: r.addr, Transport: []string{"udp", "tcp"}[i%2], To: "sip:x@example.com", From: "sip:y@example.com", Entries: []string{counter},
			})
			return err
		})
	}
	check(t, group.Wait())
	return dialogs
}

// await expects each dialog to be told the value. A Dialog refuses a NOTIFY
// whose CSeq has not risen.
func await(t testing.TB, dialogs []*notify.Dialog, value int) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	for _, d := range dialogs {
		for told := false; !told; {
			n, err := d.Next(ctx)
			check(t, err)
			told = len(n.Diff.Nodes) == 1 && string(n.Diff.Nodes[0].Content) == strconv.Itoa(value)
		}
	}
}

func TestKillingASoleProcessLeavesNoSubscriberStale(t *testing.T) {
	file := filepath.Join(t.TempDir(), "store.db")
	r := startReplica(t, file)
	var dialogs []*notify.Dialog
	for value := range 3 {
		dialogs = append(dialogs, r.subscribe(20)...)
		r.set(value)
		r.kill() // amid the NOTIFYs
		r = startReplica(t, file)
		await(t, dialogs, value)
	}
	r.set(3)
	await(t, dialogs, 3)
	for _, d := range dialogs {
		check(t, d.Refresh(t.Context(), "", nil)) // at the new address
	}
}

func TestReplicasOnPostgreSQL(t *testing.T) {
	database := pgtest.Start(t)
	url := database.NewDatabase()
	first, second := startReplica(t, url), startReplica(t, url)
	dialogs := append(first.subscribe(10), second.subscribe(10)...)
	second.set(1)
	await(t, dialogs, 1)

	first.kill()
	database.Crash()
	database.Resume()
	second.set(2)
	await(t, dialogs, 2)
	for _, d := range dialogs {
		check(t, d.Unsubscribe(t.Context()))
	}
}

// BenchmarkRestart reports how long 100,000 subscribers take to hear of a write:
// from a running process, and from the start of one after a kill. Run it with
// -benchtime 1x. The subscribers share the machine.
func BenchmarkRestart(b *testing.B) {
	file := filepath.Join(b.TempDir(), "store.db")
	r := startReplica(b, file)
	r.set(0)
	dialogs := r.subscribe(100_000)
	await(b, dialogs, 0)
	for value := 1; b.Loop(); value += 2 {
		start := time.Now()
		r.set(value)
		await(b, dialogs, value)
		b.ReportMetric(time.Since(start).Seconds(), "change-s")

		r.set(value + 1)
		r.kill()
		start = time.Now()
		r = startReplica(b, file)
		await(b, dialogs, value+1)
		b.ReportMetric(time.Since(start).Seconds(), "restart-s")
	}
	r.kill()
	used := r.cmd.ProcessState
	b.ReportMetric((used.UserTime() + used.SystemTime()).Seconds(), "restart-cpu-s")
	b.ReportMetric(0, "ns/op")
}
