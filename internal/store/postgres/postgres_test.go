package postgres

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"golang.org/x/sync/errgroup"

	"github.com/mcxcore/mcxcore/internal/store"
	"github.com/mcxcore/mcxcore/internal/store/postgres/pgtest"
	"github.com/mcxcore/mcxcore/internal/store/storetest"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
)

func TestPostgreSQL(t *testing.T) {
	t.Parallel()
	server := pgtest.Start(t)
	fresh := func(t *testing.T) storetest.Opener {
		url := server.NewDatabase()
		return func() (store.Store, error) { return Open(t.Context(), url, "test") }
	}
	t.Run("conformance", func(t *testing.T) { storetest.Conformance(t, fresh) })

	t.Run("replicas that start together serialize their writes", func(t *testing.T) {
		open, replicas := fresh(t), make([]store.Store, 3)
		var opening errgroup.Group
		for i := range replicas {
			opening.Go(func() (err error) {
				replicas[i], err = open()
				return err
			})
		}
		must.Succeed(t, opening.Wait())
		storetest.Count(t, replicas...)
		for _, s := range replicas {
			must.Succeed(t, s.Close())
		}
	})

	t.Run("replicas are linearizable", func(t *testing.T) {
		open := fresh(t)
		storetest.Linearizable(t, open.Must(t), open.Must(t), open.Must(t))
	})

	t.Run("views are right before any notification arrives", func(t *testing.T) {
		url := server.NewDatabase()
		replicas := []store.Store{mustOpen(t, url), mustOpen(t, url)}
		stalled := make(chan struct{})
		defer close(stalled)
		replicas[0].Watch("stall", func([]string) { <-stalled })
		storetest.Put(t, replicas[1], "stall", "")
		storetest.Snapshot(t, replicas[0], replicas[1])
	})

	t.Run("a small pool is enough", func(t *testing.T) {
		for _, size := range []string{"1", "3"} {
			storetest.Linearizable(t, mustOpen(t, server.NewDatabase()+"&pool_max_conns="+size))
		}
	})

	t.Run("records are written while another replica holds the lock", func(t *testing.T) {
		open := fresh(t)
		a, b := open.Must(t), open.Must(t)
		must.Succeed(t, a.Update(t.Context(), func(tx store.Tx) error {
			tx.Put("k", tx.Get("other"))
			return b.UpdateRecords(t.Context(), func(tx store.Tx) error {
				tx.Put("oauth/k", append(tx.Get("oauth/k"), 'v'))
				return nil
			})
		}))
	})

	t.Run("a write by the first release is seen when it is reported", func(t *testing.T) {
		url := server.NewDatabase()
		s := mustOpen(t, url)
		changes := watch(s)
		storetest.Dump(t, s, "k/")
		execute(t, url, "INSERT INTO mcx_test VALUES ('k/1', 'v'); NOTIFY mcx_test, '"+payloads("OLD", []string{"k/1"})[0]+"'")
		expect(t, changes, []string{"k/1"})
		if len(storetest.Dump(t, s, "k/")) != 1 {
			t.Error("a view missed the write")
		}
	})

	t.Run("a role needs only the documented grants", func(t *testing.T) {
		owner := server.NewDatabase()
		execute(t, owner, "CREATE ROLE plain LOGIN; REVOKE CREATE ON SCHEMA public FROM PUBLIC")
		url := strings.Replace(owner, "postgres@", "plain@", 1)
		_, statements, _ := strings.Cut(refusal(t, url, "may not create it"), "run: ")
		execute(t, owner, statements)
		storetest.Linearizable(t, mustOpen(t, url))

		execute(t, owner, "REVOKE DELETE ON mcx_test FROM plain")
		refusal(t, url, "GRANT SELECT, INSERT, UPDATE, DELETE ON mcx_test TO plain")
		refusal(t, strings.Replace(owner, "postgres@", "nobody@", 1), `role "nobody" does not exist`)
		refusal(t, strings.Replace(owner, "/mcx_", "/no_", 1), "does not exist")
	})

	t.Run("PgBouncer", func(t *testing.T) { testPgBouncer(t, server) })

	t.Run("a write reaches the other replica once", func(t *testing.T) {
		open := fresh(t)
		a, b := open.Must(t), open.Must(t)
		atA, atB := watch(a), watch(b)
		storetest.Put(t, a, "k/\x00 1", "v")
		expect(t, atB, []string{"k/\x00 1"})
		storetest.Put(t, b, "k/2", "v")
		expect(t, atA, []string{"k/\x00 1"})
		expect(t, atA, []string{"k/2"})
	})

	t.Run("a dropped LISTEN connection loses no change", func(t *testing.T) {
		open := fresh(t)
		a, b := open.Must(t), open.Must(t)
		atB := watch(b)
		server.SQL("SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE application_name = 'mcxcore test'")
		expect(t, atB, nil)
		storetest.Put(t, a, "k/after", "v")
		expect(t, atB, []string{"k/after"})
	})

	t.Run("a lost database is unavailable, and service resumes", func(t *testing.T) {
		s := fresh(t).Must(t)
		storetest.Put(t, s, "k", "acknowledged")
		err := s.Update(t.Context(), func(tx store.Tx) error {
			server.Crash()
			tx.Put("k", append([]byte("built on a failed read: "), tx.Get("k")...))
			return nil
		})
		for _, err := range []error{err, store.Ping(t.Context(), s)} {
			if !errors.Is(err, store.ErrUnavailable) {
				t.Errorf("got %v, want ErrUnavailable", err)
			}
		}
		server.Resume()
		got := storetest.Dump(t, s, "k")["k"]
		if got != "acknowledged" {
			t.Errorf("after the crash, k is %q", got)
		}
		storetest.Put(t, s, "k", "again")
	})
}

func watch(s store.Store) <-chan []string {
	changes := make(chan []string, 16)
	s.Watch("k/", func(keys []string) { changes <- keys })
	return changes
}

func expect(t *testing.T, changes <-chan []string, want []string) {
	t.Helper()
	select {
	case got := <-changes:
		if !slices.Equal(got, want) {
			t.Errorf("reported %q, want %q", got, want)
		}
	case <-time.After(time.Minute):
		t.Fatalf("%q was never reported", want)
	}
}

func testPgBouncer(t *testing.T, server *pgtest.Server) {
	database := server.NewDatabase()
	for _, mode := range []string{"transaction", "statement"} {
		refusal(t, pgtest.Via(database, server.StartPgBouncer(mode)), "pool_mode = session")
	}
	url := pgtest.Via(database, server.StartPgBouncer("session"))
	for _, name := range []string{"idms", "kms", "cms", "gms"} {
		s := storetest.Opener(func() (store.Store, error) { return Open(t.Context(), url, name) }).Must(t)
		storetest.Linearizable(t, s) // which fills its pool
	}
}

func mustOpen(t *testing.T, url string) store.Store {
	t.Helper()
	return storetest.Opener(func() (store.Store, error) { return Open(t.Context(), url, "test") }).Must(t)
}

func execute(t *testing.T, url, statements string) {
	t.Helper()
	conn, err := pgx.Connect(t.Context(), url)
	must.Succeed(t, err)
	defer hangUp(conn)
	must.Succeed(t, must.Err(conn.Exec(t.Context(), statements)))
}

// refusal expects Open to fail in a way that waiting does not mend, and returns the message.
func refusal(t *testing.T, url, want string) string {
	t.Helper()
	_, err := Open(t.Context(), url, "test")
	if err == nil || errors.Is(err, store.ErrUnavailable) || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "\n") {
		t.Fatalf("Open(%q) gave %v, want a final refusal in one line with %q", url, err, want)
	}
	return err.Error()
}

func TestABadURLIsExplainedWithoutItsPassword(t *testing.T) {
	const base = "postgres://u:hunter2@localhost/db?"
	missing, garbage := filepath.Join(t.TempDir(), "missing.pem"), filepath.Join(t.TempDir(), "garbage.pem")
	must.Succeed(t, os.WriteFile(garbage, []byte("no certificate"), 0o600))
	for url, want := range map[string]string{
		"postgres://u:hunter2%zz@[/db":                      "not of the form",
		"postgres://u:hunter2/x@localhost/db":               "not of the form",
		base + "sslmode=verify-full&sslrootcert=" + missing: missing,
		base + "sslcert=" + missing + "&sslkey=" + missing:  missing,
		base + "sslmode=verify-full&sslrootcert=" + garbage: "CA",
		base + "sslmode=yes":                                "sslmode",
		base + "pool_max_conns=0":                           "pool_max_conns",
		base + "connect_timeout=soon":                       "connect_timeout",
	} {
		if strings.Contains(refusal(t, url, want), "hunter2") {
			t.Errorf("the message for %q has the password", url)
		}
	}
}

func TestADatabaseThatIsNotUpIsWorthWaitingFor(t *testing.T) {
	_, err := Open(t.Context(), "postgres://u:hunter2@/db?host="+t.TempDir(), "test")
	if !errors.Is(err, store.ErrUnavailable) || strings.Contains(err.Error(), "hunter2") {
		t.Errorf("Open gave %v", err)
	}
}

func FuzzPayloads(f *testing.F) {
	f.Add("xcap/a b\x00", uint8(3))
	f.Add(strings.Repeat("k", store.MaxKeyLen), uint8(9))
	f.Fuzz(func(t *testing.T, key string, count uint8) {
		parsePayload(key)
		if key == "" || len(key) > store.MaxKeyLen {
			return
		}
		want := slices.Repeat([]string{key}, int(count))
		var got []string
		for _, payload := range payloads("ORIGIN", want) {
			origin, keys := parsePayload(payload)
			if origin != "ORIGIN" || len(payload) >= 8000 {
				t.Fatalf("a payload of %d bytes has the origin %q", len(payload), origin)
			}
			got = append(got, keys...)
		}
		if !slices.Equal(got, want) {
			t.Errorf("%d keys came back as %d", len(want), len(got))
		}
	})
}
