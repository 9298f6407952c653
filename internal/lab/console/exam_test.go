package console_test

import (
	"strings"
	"testing"
	"time"

	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/internal/tool/exam"
)

// awaitExam opens the exam's page again and again until it shows a text.
func (a *agent) awaitExam(text string) *page {
	a.Helper()
	deadline := time.Now().Add(2 * time.Minute)
	for !strings.Contains(a.get("/exam").text(), text) && time.Now().Before(deadline) {
		time.Sleep(50 * time.Millisecond)
	}
	return a.get("/exam").shows(text)
}

func TestExamPromptsTheTester(t *testing.T) {
	const done = "The handset has finished or shows an error"
	if testing.Short() {
		t.Skip("an exam waits for the handset to fall silent")
	}
	t.Parallel()
	a := newAgent(t, sampleLab(t))
	first := exam.Cases()[0].ID
	idle := a.signIn("admin", "/exam").shows(first)
	idle.submit("Start the exam", "login", "nobody").shows("nobody").lacks("Examining")

	idle.submit("Start the exam", "login", "alice", "case", first)
	prompt := a.awaitExam(done).shows("Examining the handset of alice", first)
	idle.submit("Start the exam", "login", "bob").shows("an exam is under way")
	prompt.submit(done, "prompt", "an earlier one").shows(done)
	a.lab.SwitchOn(a.lab.Handset("alice"))
	prompt.submit(done)
	result := a.awaitExam("Test a handset").shows("alice: 1 passed, 0 failed", "no certification")
	if report := result.follow("Report with ladders").source; !strings.Contains(report, first) {
		t.Errorf("the report is %s", report)
	}

	idle.submit("Try it on a simulated handset", "login", "bob", "case", first)
	a.awaitExam("Test a handset").shows("bob: 1 passed, 0 failed")

	idle.submit("Start the exam", "login", "alice")
	a.awaitExam(done).submit("Stop the exam").shows("The exam was stopped")
	if faults := must.Get(a.lab.Admin().Faults(t.Context())); len(faults) > 0 {
		t.Errorf("the exam left %+v", faults)
	}
}
