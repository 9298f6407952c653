// Package exchange collects what a service has to say about one HTTP or SIP
// exchange: whom it was for, what was tolerated, and why it was refused.
// Handlers add notes through the context; a Journal logs and counts them.
package exchange

import (
	"context"
	"slices"
	"sync"

	"github.com/mcxcore/mcxcore/internal/admin"
)

// maxNotes bounds what one request can make the service remember.
const maxNotes = 32

// An Exchange holds the notes on one request. It is safe for concurrent use.
type Exchange struct {
	mu      sync.Mutex
	who     string
	notes   []admin.Note
	secrets []string
}

type contextKey struct{}

// Begin starts an exchange and returns the context that carries it.
func Begin(ctx context.Context) (context.Context, *Exchange) {
	e := new(Exchange)
	return context.WithValue(ctx, contextKey{}, e), e
}

// From returns the exchange in ctx, or nil.
func From(ctx context.Context) *Exchange {
	e, _ := ctx.Value(contextKey{}).(*Exchange)
	return e
}

// Who returns the identity last given to Identify.
func (e *Exchange) Who() string {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.who
}

// Notes returns the notes so far, in order.
func (e *Exchange) Notes() []admin.Note {
	e.mu.Lock()
	defer e.mu.Unlock()
	return slices.Clone(e.notes)
}

// Identify names the service ID or login that the exchange in ctx is for.
// Like Finding and Refusal, it does nothing outside an exchange.
func Identify(ctx context.Context, who string) {
	e := From(ctx)
	if e != nil {
		e.mu.Lock()
		defer e.mu.Unlock()
		e.who = who
	}
}

// Finding notes a deviation from rule that was tolerated.
func Finding(ctx context.Context, rule, text string) {
	add(ctx, admin.Note{Kind: admin.KindFinding, Rule: rule, Text: text})
}

// Findings returns Finding bound to ctx, for code that knows of no exchange.
func Findings(ctx context.Context) func(rule, text string) {
	return func(rule, text string) { Finding(ctx, rule, text) }
}

// Refusal notes, in words, why the request is refused.
func Refusal(ctx context.Context, rule, text string) {
	add(ctx, admin.Note{Kind: admin.KindRefusal, Rule: rule, Text: text})
}

// Fault notes that a lab has spoiled the exchange on purpose, and how.
func Fault(ctx context.Context, text string) { add(ctx, admin.Note{Kind: admin.KindFault, Text: text}) }

// Observe notes a fact that a lab saw, and that the redacted messages do not show.
func Observe(ctx context.Context, text string) {
	add(ctx, admin.Note{Kind: admin.KindObservation, Text: text})
}

func add(ctx context.Context, n admin.Note) {
	e := From(ctx)
	if e == nil {
		return
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	if len(e.notes) < maxNotes && !slices.Contains(e.notes, n) {
		e.notes = append(e.notes, n)
	}
}
