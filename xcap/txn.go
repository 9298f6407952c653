package xcap

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"net/http"
	"slices"
	"strings"
	"unicode"
)

// A Txn is one transaction on the store, as hooks see it. It is a [Tx] for
// their own records, and also reads and writes documents. It is not safe for
// concurrent use, and ends when the hook returns.
//
// Whatever is read through it on behalf of a subscription becomes a dependency
// of that subscription: see [Listing].
type Txn struct {
	ctx    context.Context
	server *Server
	reader Reader // nil once the transaction is over
	tx     Tx     // nil if it only reads
	err    error  // of the function that ran in it

	listing     *Listing // collects dependencies, if not nil
	onlyKeys    []string // if not nil, all that Scan may yield; sorted
	spanned     int      // documents met in collections
	findings    []finding
	afterCommit []func(context.Context)
}

type finding struct{ rule, text string }

// View runs fn in a transaction that only reads.
func (s *Server) View(ctx context.Context, fn func(*Txn) error) error {
	t := &Txn{ctx: ctx, server: s}
	err := s.config.Store.View(ctx, func(r Reader) error { return t.run(fn, r, nil) })
	return t.finish(err)
}

// Update runs fn in a transaction that may write. An error from fn undoes it.
func (s *Server) Update(ctx context.Context, fn func(*Txn) error) error {
	t := &Txn{ctx: ctx, server: s}
	err := s.config.Store.Update(ctx, func(tx Tx) error { return t.run(fn, tx, tx) })
	return t.finish(err)
}

func (t *Txn) run(fn func(*Txn) error, r Reader, tx Tx) error {
	t.reader, t.tx = r, tx
	t.err = fn(t)
	t.reportPosted()
	t.reader, t.tx = nil, nil
	return t.err
}

// finish takes the store's result, and tells its failure from the error of the
// function that ran.
func (t *Txn) finish(err error) error {
	switch {
	case err == nil:
		for _, fn := range t.afterCommit {
			fn(t.ctx)
		}
		return nil
	case StatusOf(err) != 0, errors.Is(err, t.err):
		return err
	}
	return &Error{Status: http.StatusServiceUnavailable, Phrase: "documents cannot be read or written just now", cause: err}
}

// abandoned is the end of work whose context has ended.
func abandoned(cause error) error {
	return &Error{Status: http.StatusServiceUnavailable, Phrase: "the request was abandoned", cause: cause}
}

// Context returns the context of the request.
func (t *Txn) Context() context.Context { return t.ctx }

// AfterCommit has fn called once the transaction has succeeded, outside it and
// before the client is answered.
func (t *Txn) AfterCommit(fn func(context.Context)) { t.afterCommit = append(t.afterCommit, fn) }

// Get implements [Reader].
func (t *Txn) Get(key string) []byte {
	if t.listing != nil {
		t.listing.Keys = append(t.listing.Keys, key)
	}
	return t.reader.Get(key)
}

// Scan implements [Reader].
func (t *Txn) Scan(prefix, after string) iter.Seq2[string, []byte] {
	if t.listing != nil {
		t.listing.Prefixes = append(t.listing.Prefixes, prefix)
	}
	if t.onlyKeys == nil {
		return t.reader.Scan(prefix, after)
	}
	return func(yield func(string, []byte) bool) {
		for _, key := range under(t.onlyKeys, prefix) {
			value := t.reader.Get(key)
			if key > after && value != nil && !yield(key, value) {
				return
			}
		}
	}
}

// Put implements [Tx]. Like every write, it panics in a transaction that only reads.
func (t *Txn) Put(key string, value []byte) { t.writer().Put(key, value) }

// Delete implements [Tx].
func (t *Txn) Delete(key string) { t.writer().Delete(key) }

func (t *Txn) writer() Tx {
	if t.tx == nil {
		panic("xcap: write in a transaction that only reads, or is over")
	}
	return t.tx
}

// Document returns the document stored under k, or nil.
func (t *Txn) Document(k Key) *Document {
	key := k.in(headPrefix)
	return t.readHead(k, key, t.Get(key))
}

// Documents yields the documents stored at any depth in a collection, in the
// order of their addresses, beginning behind after. The zero Key stands for
// all documents, and for the beginning.
func (t *Txn) Documents(under, after Key) iter.Seq[*Document] {
	prefix, start := headPrefix, ""
	if under != (Key{}) {
		prefix = under.in(headPrefix)
	}
	if after != (Key{}) {
		start = after.in(headPrefix)
	}
	return t.documents(prefix, start)
}

func (t *Txn) documents(prefix, after string) iter.Seq[*Document] {
	return func(yield func(*Document) bool) {
		for key, head := range t.Scan(prefix, after) {
			k, err := ParseKey(key[len(headPrefix):])
			doc := t.readHead(k, key, head)
			if err == nil && doc != nil && !yield(doc) {
				return
			}
		}
	}
}

// maxFindings bounds what one document can make the server remember.
const maxFindings = 32

// Finding notes that the request departs from a rule in a way that does no
// harm. [Config.Finding] hears of it, and may still refuse the request. A PUT
// or DELETE that succeeds tells its sender: see [Response.Findings].
func (t *Txn) Finding(rule, text string) {
	f := finding{rule, text}
	if len(t.findings) < maxFindings && !slices.Contains(t.findings, f) {
		t.findings = append(t.findings, f)
	}
}

// settle reports the findings on r. It returns err, or else the refusal that
// one of them has become.
func (t *Txn) settle(r *Request, err error) error {
	report := t.server.config.Finding
	for _, f := range t.findings {
		if report == nil || !report(t.ctx, r.Caller, f.rule, f.text) || err != nil {
			continue
		}
		refusal := &Error{Status: http.StatusBadRequest, Phrase: f.text, Rule: f.rule}
		if !r.Reads() {
			refusal.Status, refusal.Condition = http.StatusConflict, ConstraintFailure
		}
		err = refusal
	}
	t.findings = nil
	return err
}

// posting is the context key of the Request that a Post hook is serving.
type posting struct{}

// reportPosted reports the findings of a transaction that a Post hook ran. They
// refuse nothing: the hook may be in the middle of work that has to be finished.
func (t *Txn) reportPosted() {
	report := t.server.config.Finding
	for _, f := range t.findings {
		if r, ok := t.ctx.Value(posting{}).(*Request); ok && report != nil {
			report(t.ctx, r.Caller, f.rule, f.text)
		}
	}
}

// findingHeader carries one finding in the answer to a write.
const findingHeader = "Xcap-Finding"

// announce keeps the header short, since small clients have little room for one.
func announce(h http.Header, findings []finding) {
	const most = 8
	for _, f := range findings[:min(len(findings), most)] {
		h.Add(findingHeader, strings.Map(func(r rune) rune {
			if unicode.IsControl(r) {
				return ' '
			}
			return r
		}, fmt.Sprintf("%.300s (%s)", f.text, f.rule)))
	}
	if len(findings) > most {
		h.Add(findingHeader, "further findings are left out")
	}
}
