package notify

import (
	"context"
	"hash/maphash"
	"slices"

	"github.com/mcxcore/mcxcore/xcap"
)

// A composer compares what entries cover now with what the subscriber has been
// told, and writes the difference.
type composer struct {
	w     *diffWriter
	mode  Processing
	full  bool // report everything, changed or not (RFC 5875 §4.7)
	whole bool // the same, for the entry in hand

	next     map[*entry][]sighting // what the subscriber knows after this NOTIFY
	reported map[string]bool       // sels, since entries may overlap
	grown    bool                  // it learns of something new
	unread   error                 // why some entry had to be left as it was
}

func (c *composer) add(ctx context.Context, e *entry, l *xcap.Listing) {
	// What a resumed subscription remembers may never have been delivered, so an
	// entry that a full state leaves out is reported whole once it can be read.
	c.whole = c.full || e.owed
	if e.verdict = judge(l.Err); e.verdict == failed {
		c.unread, e.owed = l.Err, c.whole
		return
	}
	told := make(map[string]sighting, len(e.told))
	for _, old := range e.told {
		told[old.Member] = old
	}
	next := make([]sighting, 0, len(l.Resources))
	for i := range l.Resources {
		r := &l.Resources[i]
		seen := sight(e, r)
		old, known := told[seen.Member]
		delete(told, seen.Member)
		if old.ETag == seen.ETag && !c.whole {
			next = append(next, old)
			continue
		}
		if seen.Kind == documentKind {
			c.document(ctx, r, old.ETag)
		} else if err := c.node(ctx, r, old, &seen); err != nil {
			c.unread, e.owed = err, c.whole
			return
		}
		c.grown = c.grown || !known
		next = append(next, seen)
	}
	for _, old := range e.told {
		if _, gone := told[old.Member]; gone {
			c.removal(old.sel(e), old)
		}
	}
	c.next[e] = next
}

// first reports whether sel is yet to be mentioned in this NOTIFY.
func (c *composer) first(sel string) bool {
	done := c.reported[sel]
	c.reported[sel] = true
	return !done
}

// removal says nothing of a node that was never reported.
func (c *composer) removal(sel string, old sighting) {
	switch {
	case !c.first(sel):
	case old.Kind == documentKind:
		c.w.document(sel, old.ETag, "", nil)
	case old.digest != 0:
		c.w.node(sel, old.Kind == attributeKind, nil)
	}
}

func (c *composer) document(ctx context.Context, r *xcap.Resource, previous string) {
	if !c.first(r.Sel) {
		return
	}
	if c.whole {
		previous = ""
	}
	var steps []xcap.Patch
	if previous != "" && c.mode != "" {
		steps, _ = r.Patches(ctx, previous) // without them, ETags alone will do (RFC 5875 §4.7)
	}
	switch {
	case len(steps) == 0:
		c.w.document(r.Sel, previous, r.ETag, nil)
	case c.mode == XCAPPatching:
		for _, step := range steps {
			c.w.document(r.Sel, step.From, step.To, step.Op)
		}
	default:
		c.w.document(r.Sel, previous, r.ETag, aggregate(steps))
	}
}

// aggregate joins the patches of consecutive versions, if each has one.
func aggregate(steps []xcap.Patch) (patch []byte) {
	if slices.ContainsFunc(steps, func(step xcap.Patch) bool { return step.Op == nil }) {
		return nil
	}
	for _, step := range steps {
		patch = append(patch, step.Op...)
	}
	return patch
}

// node reports an element or attribute if its own content has changed, and
// completes seen.
func (c *composer) node(ctx context.Context, r *xcap.Resource, old sighting, seen *sighting) error {
	node, err := r.Content(ctx)
	if err != nil {
		return err
	}
	if node == nil {
		seen.digest, old.Kind = 0, seen.Kind
		c.removal(r.Sel, old)
		return nil
	}
	seen.digest = max(maphash.Bytes(hashSeed, node.Body), unread+1)
	if (c.whole || seen.digest != old.digest) && c.first(r.Sel) {
		c.w.node(r.Sel, r.Attribute, node)
	}
	return nil
}

// rejected reports whether the subscriber has lost the right to all it asked for.
func rejected(entries []*entry) bool {
	var count [verdicts]int
	for _, e := range entries {
		count[e.verdict]++
	}
	return count[forbidden] > 0 && count[readable]+count[failed] == 0
}
