package console

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"net/http"
	"sync"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/tool/exam"
	"github.com/mcxcore/mcxcore/internal/tool/probe"
	"github.com/mcxcore/mcxcore/internal/tool/roster"
	"github.com/mcxcore/mcxcore/internal/tool/ue"
)

// An examRun is the console's latest exam. It belongs to no session, so the
// tester finds it again after signing in on another device. It is an
// exam.Tester that shows each prompt on the page.
type examRun struct {
	*job
	stop context.CancelCauseFunc

	mu    sync.Mutex
	state examState
}

// examState is what the page shows of a run.
type examState struct {
	Login   string
	Total   int
	Running bool
	Prompt  *prompt
	Report  probe.Report
	Problem string // why the exam ended early
}

// A prompt is an instruction or a question that waits for the tester.
type prompt struct {
	ID, Text   string
	Case       probe.Case
	IsQuestion bool
	answer     chan exam.Answer
}

func (e *examRun) update(change func(*examState)) {
	e.mu.Lock()
	defer e.mu.Unlock()
	change(&e.state)
}

func (e *examRun) snapshot() *examState {
	running := !e.finished()
	e.mu.Lock()
	defer e.mu.Unlock()
	state := e.state
	state.Running = running
	return &state
}

// Do implements exam.Tester.
func (e *examRun) Do(ctx context.Context, i exam.Instruction) error {
	e.await(ctx, &prompt{Text: i.Text, Case: i.Case})
	return nil
}

// Ask implements exam.Tester.
func (e *examRun) Ask(ctx context.Context, question string) (exam.Answer, error) {
	answer := e.await(ctx, &prompt{Text: question, IsQuestion: true})
	return answer, ctx.Err()
}

// await shows a prompt until it is answered or ctx ends.
func (e *examRun) await(ctx context.Context, p *prompt) exam.Answer {
	p.ID = rand.Text()
	p.answer = make(chan exam.Answer, 1)
	e.update(func(s *examState) { s.Prompt = p })
	select {
	case answer := <-p.answer:
		return answer
	case <-ctx.Done():
		e.answerPrompt(p.ID, exam.Unknown)
		return exam.Unknown
	}
}

// answerPrompt ignores an answer to any but the prompt that is shown.
func (e *examRun) answerPrompt(id string, answer exam.Answer) {
	e.update(func(s *examState) {
		if s.Prompt != nil && s.Prompt.ID == id {
			s.Prompt.answer <- answer
			s.Prompt = nil
		}
	})
}

type examPage struct {
	InLab bool
	Cases []probe.Case
	Run   *examState
}

func (v *visit) showExam() error {
	page := examPage{InLab: v.process.Lab, Cases: exam.Cases()}
	run := v.exam.Load()
	if run != nil {
		page.Run = run.snapshot()
	}
	if run == nil || !v.checked("report") {
		return render(v, "exam", page, nil)
	}
	var file bytes.Buffer
	var err error
	name := "exam.html"
	if v.field("report") == "junit" {
		name = "exam.xml"
		err = page.Run.Report.WriteJUnit(&file)
	} else {
		err = exam.WriteHTML(&file, &page.Run.Report)
	}
	if err != nil {
		return err
	}
	return v.download(name, "application/octet-stream", file.Bytes())
}

func (v *visit) startExam() error {
	opts, err := v.examOptions()
	if err != nil {
		return v.conclude("/exam", "", err)
	}
	cases, err := probe.SelectFrom(exam.Cases(), opts.Cases)
	if err != nil {
		return v.conclude("/exam", "", err)
	}
	ctx, stop := context.WithCancelCause(v.running)
	run := &examRun{job: &job{title: "The exam", done: make(chan struct{})}, stop: stop}
	run.state = examState{Login: opts.Login, Total: len(cases), Report: probe.Report{Title: "mcx exam " + opts.Login, Notice: exam.Notice}}
	last := v.exam.Load()
	if last != nil && !last.finished() || !v.exam.CompareAndSwap(last, run) {
		stop(nil)
		return v.conclude("/exam", "", admin.Errorf(http.StatusConflict, "an exam is under way; stop it first"))
	}
	if opts.Tester == nil {
		opts.Tester = run
	}
	opts.Progress = func(r probe.Result) { run.update(func(s *examState) { s.Report.Add(r) }) }
	v.jobs.Go(func() {
		defer stop(nil)
		v.run(run.job, func(context.Context, roster.Progress) handler {
			problem := "the exam failed; the console's log says why" // stays after a panic
			defer run.update(func(s *examState) { s.Problem = problem })
			_, err := exam.Run(ctx, opts)
			problem = ""
			if err != nil {
				problem = err.Error()
			}
			return nil
		})
	})
	return v.redirect("/exam")
}

// examOptions leaves Tester nil for a real handset.
func (v *visit) examOptions() (exam.Options, error) {
	opts := exam.Options{Folder: v.folder, Login: v.field("login"), Cases: v.r.PostForm["case"]}
	if _, err := v.admin.Account(v.ctx, opts.Login); err != nil || !v.checked("simulated") {
		return opts, err
	}
	users, err := ue.Users(v.folder)
	if err != nil {
		return opts, err
	}
	user, _ := users.User(opts.Login)
	if user.Password == "" {
		return opts, badInput("the simulated handset logs in with a password from the lab's roster.yaml, which has none for %q", opts.Login)
	}
	opts.Tester = exam.Simulated(ue.At(v.ctx, v.folder).As(user).ThroughIMS())
	return opts, nil
}

func (v *visit) answerExam() error {
	answers := map[string]exam.Answer{"yes": exam.Yes, "no": exam.No}
	run := v.exam.Load()
	if run != nil {
		run.answerPrompt(v.field("prompt"), answers[v.field("answer")])
	}
	return v.redirect("/exam")
}

var errStopped = errors.New("the exam was stopped")

func (v *visit) stopExam() error {
	run := v.exam.Load()
	if run == nil {
		return v.redirect("/exam")
	}
	run.stop(errStopped)
	select {
	case <-run.done: // it has undone its changes
	case <-v.ctx.Done():
	}
	return v.redirect("/exam")
}
