package notify

import (
	"context"
	"hash/maphash"
	"slices"

	"github.com/mcxcore/mcxcore/xcap"
)

// A composer compares what entries cover now with what the subscriber has been
// told, and writes the difference until the NOTIFY is full.
type composer struct {
	w    *diffWriter
	mode Processing

	next     map[*entry][]sighting // what the subscriber knows after this NOTIFY
	reported map[string]bool       // sels, since entries may overlap
	grown    bool                  // it learns of something that the Store must hold
	unread   error                 // why some entry had to be left as it was
}

// add reports what has changed in e. If c.w.full is set afterwards, some of that
// is left for the next NOTIFY.
func (c *composer) add(ctx context.Context, e *entry, l *xcap.Listing) {
	if e.verdict == failed {
		c.unread = l.Err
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
		if !c.w.full && (old.ETag != seen.ETag || old.owed) {
			if err := c.change(ctx, r, old, &seen); err != nil {
				c.unread = err
				return
			}
			if !c.w.full {
				c.grown = c.grown || !known && !e.member
				old, known = seen, true
			}
		}
		if known {
			next = append(next, old)
		}
	}
	for _, old := range e.told {
		if _, gone := told[old.Member]; !gone {
			continue
		}
		c.removal(old.sel(e), old)
		if c.w.full {
			next = append(next, old)
		}
	}
	c.next[e] = next
}

// write adds an item, unless sel has been mentioned in this NOTIFY or that is full.
func (c *composer) write(sel string, item func(withContent bool)) {
	if !c.reported[sel] && c.w.fit(item) {
		c.reported[sel] = true
	}
}

// removal says nothing of a node that was never reported.
func (c *composer) removal(sel string, old sighting) {
	switch {
	case old.Kind == documentKind:
		c.write(sel, func(bool) { c.w.document(sel, old.ETag, "", nil) })
	case old.digest != 0:
		c.write(sel, func(bool) { c.w.bareNode(sel, old.Kind == attributeKind, false) })
	}
}

// change reports a resource that is new, changed or owed, and completes seen.
func (c *composer) change(ctx context.Context, r *xcap.Resource, old sighting, seen *sighting) error {
	switch {
	case seen.Kind != documentKind:
		return c.node(ctx, r, old, seen)
	case old.owed:
		c.document(ctx, r, "")
	default:
		c.document(ctx, r, old.ETag)
	}
	return nil
}

func (c *composer) document(ctx context.Context, r *xcap.Resource, previous string) {
	var steps []xcap.Patch
	if previous != "" && c.mode != "" {
		steps, _ = r.Patches(ctx, previous) // without them, ETags alone will do (RFC 5875 §4.7)
	}
	c.write(r.Sel, func(withContent bool) {
		switch {
		case len(steps) == 0 || !withContent:
			c.w.document(r.Sel, previous, r.ETag, nil)
		case c.mode == XCAPPatching:
			for _, step := range steps {
				c.w.document(r.Sel, step.From, step.To, step.Op)
			}
		default:
			c.w.document(r.Sel, previous, r.ETag, aggregate(steps))
		}
	})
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

// node reports an element or attribute if its own content has changed.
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
	if !old.owed && seen.digest == old.digest {
		return nil
	}
	c.write(r.Sel, func(withContent bool) {
		switch {
		case !withContent || len(node.Body) > c.w.largest:
			c.w.bareNode(r.Sel, r.Attribute, true)
		case r.Attribute:
			c.w.attribute(r.Sel, node)
		default:
			c.w.element(r.Sel, node)
		}
	})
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
