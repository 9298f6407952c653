package console

import (
	"context"
	"crypto/rand"
	"fmt"
	"net/http"
	"runtime/debug"
	"sync/atomic"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/tool/roster"
)

// progressAfter is how long a browser waits for a job before it is shown the progress.
const progressAfter = time.Second

// A job is work that may outlast its request, such as a large import. It goes
// on when the browser leaves. A session has one at a time.
type job struct {
	id, title string
	progress  atomic.Pointer[progress]
	done      chan struct{}
	answer    handler // once done
}

type progress struct {
	Title, Step string
	Done, Total int
}

// A task does a job's work and returns what shows its outcome. It must not
// touch the request that began it.
type task func(context.Context, roster.Progress) handler

// perform answers with the outcome of a task or, if that takes long, with a
// page that waits for it.
func (v *visit) perform(title string, work task) error {
	j := &job{id: rand.Text(), title: title, done: make(chan struct{})}
	j.report("", 0, 0)
	last := v.job.Load()
	if last != nil && !last.finished() || !v.job.CompareAndSwap(last, j) {
		return admin.Errorf(http.StatusConflict, "%s is still under way; send this again when it is done", v.job.Load().title)
	}
	v.jobs.Go(func() { v.run(j, work) })
	select {
	case <-j.done:
		return j.answer(v)
	case <-time.After(progressAfter):
		return v.redirect(link("/job", "id", j.id))
	}
}

func (c *Console) run(j *job, work task) {
	defer close(j.done)
	defer func() {
		value := recover() // in a lab, a panic would end the four services too
		if value != nil {
			c.front.Log.Error("a job panicked", "panic", value, "stack", string(debug.Stack()))
			j.answer = func(*visit) error { return fmt.Errorf("%s failed; the console's log says why", j.title) }
		}
	}()
	j.answer = work(c.running, j.report)
}

func (j *job) report(step string, done, total int) {
	j.progress.Store(&progress{j.title, step, done, total})
}

func (j *job) finished() bool {
	select {
	case <-j.done:
		return true
	default:
		return false
	}
}

func (v *visit) showJob() error {
	j := v.job.Load()
	if j == nil || j.id != v.field("id") {
		return admin.Errorf(http.StatusNotFound, "this work is over, and its outcome is no longer kept")
	}
	if j.finished() {
		return j.answer(v)
	}
	v.w.Header().Set("Refresh", "1")
	return render(v, "job", j.progress.Load(), nil)
}

// edit performs a change through package roster, and then goes to a page.
func (v *visit) edit(title, to string, change func(context.Context) (*roster.Report, error)) error {
	return v.perform(title, func(ctx context.Context, _ roster.Progress) handler {
		report, err := change(ctx)
		return func(v *visit) error { return v.concludeEdit(to, report, err) }
	})
}
