package xcap

import (
	"bytes"
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
)

const diffNamespace = "urn:ietf:params:xml:ns:xcap-diff"

// The journal of a document is a ring of its latest changes.
const (
	journalSlots = 64
	maxPatchSize = 16 << 10
)

// A Patch leads from one version of a document to the next.
type Patch struct {
	From, To string // ETags
	// Op is one add, replace or remove element (RFC 5261) in the xcap-diff
	// namespace, which declares all that it uses. It is nil if the change was
	// too large, or lay outside the root element.
	Op []byte
}

func (u *Usage) patches() bool { return !u.NoPatches && u.View == nil }

// Patches returns every step from the version with the ETag since to r's. It
// returns none if the usage forbids patches, or since is more than 64
// versions back.
func (r *Resource) Patches(ctx context.Context, since string) ([]Patch, error) {
	doc := r.reading.doc
	if doc == nil || !r.reading.usage.patches() {
		return nil, nil
	}
	leadingTo := map[string]Patch{}
	err := doc.txn.server.View(ctx, func(t *Txn) error {
		for _, record := range t.Scan(editPrefix+doc.address+"#", "") {
			from, rest, _ := bytes.Cut(record, []byte(" "))
			to, op, _ := bytes.Cut(rest, []byte(" "))
			leadingTo[string(to)] = Patch{string(from), string(to), append([]byte(nil), op...)}
		}
		return nil
	})
	var chain []Patch
	for etag := r.ETag; etag != since; etag = chain[len(chain)-1].From {
		p, ok := leadingTo[etag]
		if !ok || err != nil {
			return nil, err
		}
		chain = append(chain, p)
	}
	slices.Reverse(chain)
	return chain, nil
}

// journal records a change as the two ETags and the operation, with a space after each ETag.
func (t *Txn) journal(c *Change, rev revision) {
	op := rev.op
	if op == nil {
		if old, err := parseTrusted(c.Old.Body()); err == nil {
			op = difference(old, rev.tree)
		}
	}
	record := c.Old.ETag + " " + c.New.ETag + " "
	if op != nil && len(op.content) <= maxPatchSize {
		record += op.String()
	}
	t.Put(fmt.Sprintf("%s%s#%02d", editPrefix, c.New.address, c.New.serial%journalSlots), []byte(record))
}

// An operation is one patch operation (RFC 5261 section 4).
type operation struct {
	verb    string         // add, replace or remove
	target  xmldoc.Element // in the old version
	pos     string         // of an added element: before or after the target, or "" for inside it
	attr    string         // the qualified name, if an attribute of the target is meant
	content string         // XML
}

// splice returns the edit that puts the operation's element in place.
func (op *operation) splice() xmldoc.Edit {
	switch {
	case op.verb == "replace":
		return op.target.Replace(op.content)
	case op.pos == "before":
		return op.target.InsertBefore(op.content)
	case op.pos == "after":
		return op.target.InsertAfter(op.content)
	}
	return op.target.Append(op.content)
}

// String selects by position alone, so that no element name has to resolve
// against the diff document, and declares the scope in which the content stands.
func (op *operation) String() string {
	sel, more, scope := positionalPath(op.target), "", op.target
	switch {
	case op.attr != "" && op.verb == "add":
		more = ` type="@` + op.attr + `"`
	case op.attr != "":
		sel += "/@" + op.attr
	case op.pos != "":
		more, scope = ` pos="`+op.pos+`"`, op.target.Parent()
	case op.verb != "add":
		scope = op.target.Parent()
	}
	own := xmldoc.Binding{Prefix: freePrefix(scope, "d"), URI: diffNamespace}
	bindings := append(scope.Scope(), own)
	if uri, _ := scope.Resolve(""); uri == "" {
		bindings = append(bindings, xmldoc.Binding{})
	}
	tag := own.Prefix + ":" + op.verb
	return "<" + tag + declarations(bindings) + ` sel="` + sel + `"` + more + ">" + op.content + "</" + tag + ">"
}

func positionalPath(e xmldoc.Element) string {
	var steps []string
	for ; e.Parent().Exists(); e = e.Parent() {
		position := 1
		for sibling := e.Parent().FirstChild(); sibling != e; sibling = sibling.NextSibling() {
			position++
		}
		steps = append(steps, "*["+strconv.Itoa(position)+"]")
	}
	steps = append(steps, "*")
	slices.Reverse(steps)
	return strings.Join(steps, "/")
}

// difference returns the replacement of the innermost element outside which
// two versions have the same bytes, or nil if there is none.
func difference(old, next *xmldoc.Document) *operation {
	a, b := old.Bytes(), next.Bytes()
	head, tail := 0, 0
	for head < min(len(a), len(b)) && a[head] == b[head] {
		head++
	}
	for tail < min(len(a), len(b)) && a[len(a)-1-tail] == b[len(b)-1-tail] {
		tail++
	}
	var op *operation
	for x, y := old.Root(), next.Root(); x.Exists() && y.Exists(); {
		xStart, xEnd := x.Span()
		yStart, yEnd := y.Span()
		if xStart != yStart || xStart > head {
			break
		}
		if len(a)-xEnd == len(b)-yEnd && len(a)-xEnd <= tail {
			op = &operation{verb: "replace", target: x, content: string(y.Raw()[:min(yEnd-yStart, maxPatchSize+1)])}
			x, y = x.FirstChild(), y.FirstChild()
		} else {
			x, y = x.NextSibling(), y.NextSibling()
		}
	}
	return op
}
