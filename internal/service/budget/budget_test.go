package budget

import (
	"strings"
	"testing"
	"time"
)

func TestBudgetRefillsEvenlyAndForEachUser(t *testing.T) {
	b, start := New(24, "writes", "kms.user_writes"), time.Now()
	for i, step := range []struct {
		user    string
		hour    time.Duration
		amount  int
		granted bool
	}{
		{"alice", 0, 25, false}, {"alice", 0, 24, true}, {"alice", 0, 1, false}, {"alice", 0, 0, true}, {"bob", 0, 24, true},
		{"alice", 2, 3, false}, {"alice", 2, 2, true},
		{"alice", 1000, 25, false}, {"alice", 1000, 23, true}, // nothing is saved up beyond a day
		{"alice", 0, 2, false}, {"alice", 0, 1, true}, {"alice", 1, 1, true}, // a clock set back takes nothing away
	} {
		err := b.Spend(step.user, step.amount, start.Add(step.hour*time.Hour))
		if (err == nil) != step.granted || err != nil && !strings.Contains(err.Error(), "24 writes a day (kms.user_writes)") {
			t.Errorf("step %d: %v", i, err)
		}
	}
	if err := New(0, "", "").Spend("alice", 1<<30, start); err != nil {
		t.Errorf("with no limit: %v", err)
	}
}
