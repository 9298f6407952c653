package store

import (
	"context"
	"errors"
	"iter"
	"strconv"
	"testing"
	"testing/synctest"

	"github.com/mcxcore/mcxcore/internal/testutil/must"
)

var errDiskFull = errors.New("disk full")

// A fakeBackend holds nothing. Its commits can be held back, and made to fail.
type fakeBackend struct {
	gate    chan struct{} // if not nil, a commit waits for it to be closed
	down    bool          // a commit fails before it begins
	room    int           // a commit of more bytes fails at its end
	commits int
}

func (*fakeBackend) Get(string) []byte     { return nil }
func (*fakeBackend) Follow(func([]string)) {}
func (*fakeBackend) Close() error          { return nil }

func (*fakeBackend) Scan(string, string) iter.Seq2[string, []byte] {
	return func(func(string, []byte) bool) {}
}

func (b *fakeBackend) Read(_ context.Context, fn func(Reader)) error {
	fn(b)
	return nil
}

func (b *fakeBackend) Commit(fn func(Reader) []Write) error {
	if b.gate != nil {
		<-b.gate
	}
	b.commits++
	if b.down {
		return errDiskFull
	}
	size := 0
	for _, w := range fn(b) {
		size += len(w.Value)
	}
	if size > b.room {
		return errDiskFull
	}
	return nil
}

func openFake(t *testing.T) (Store, *fakeBackend) {
	backend := &fakeBackend{room: 5}
	s := must.Get(Open(t.Context(), "fake", backend))
	t.Cleanup(func() { must.Succeed(t, s.Close()) })
	return s, backend
}

func TestACommitFailureReachesEveryWriterOfItsBatch(t *testing.T) {
	for _, down := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			s, backend := openFake(t)
			*backend = fakeBackend{gate: make(chan struct{}), down: down}
			results := make([]error, 8)
			for i := range results {
				go func() {
					results[i] = s.Update(t.Context(), func(tx Tx) error {
						tx.Put(strconv.Itoa(i), []byte("v"))
						if i == 3 {
							return errors.New("a refusal that may rest on the batch's lost writes")
						}
						return nil
					})
				}()
			}
			synctest.Wait()
			close(backend.gate)
			synctest.Wait()
			if backend.commits != 1 {
				t.Fatalf("the writers made %d commits, not one batch", backend.commits)
			}
			for i, err := range results {
				if !errors.Is(err, ErrUnavailable) || !errors.Is(err, errDiskFull) {
					t.Errorf("with down %t, writer %d got %v", down, i, err)
				}
			}
		})
	}
}

func TestNotReadyUntilTheWriteThatFailedWouldFit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, backend := openFake(t)
		must.Succeed(t, s.Ready(t.Context()))
		err := s.Update(t.Context(), func(tx Tx) error {
			tx.Put("k", make([]byte, 100))
			return nil
		})
		for _, err := range []error{err, s.Ready(t.Context()), s.Ready(t.Context())} {
			if !errors.Is(err, errDiskFull) {
				t.Errorf("on a full disk: %v", err)
			}
		}
		backend.room = 100
		must.Succeed(t, s.Ready(t.Context()))
	})
}

func TestNotReadyWhileWritesHang(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, backend := openFake(t)
		*backend = fakeBackend{gate: make(chan struct{})}
		for range 3 {
			ctx, cancel := context.WithTimeout(t.Context(), probeInterval)
			if err := s.Ready(ctx); !errors.Is(err, ErrUnavailable) {
				t.Errorf("got %v, want ErrUnavailable", err)
			}
			cancel()
		}
		close(backend.gate)
		synctest.Wait()
		if backend.commits != 1 {
			t.Errorf("three calls of Ready made %d commits", backend.commits)
		}
	})
}
