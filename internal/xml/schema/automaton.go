package schema

import "slices"

// state is a place in a content model: the start, or just behind one element.
// The states form the model's position automaton (Glushkov, 1961), which is
// deterministic when the model is.
type state struct {
	Particle          // the element or wildcard that leads here
	next     []*state // in the order declared
	final    bool
}

// fragment is a compiled particle, not yet linked to its neighbours.
type fragment struct {
	first, last []*state
	optional    bool
}

func compile(p Particle) *state {
	start := new(state)
	for _, s := range (fragment{last: []*state{start}}).then(repeated(p)).last {
		s.final = true
	}
	return start
}

// repeated unrolls p{2,4} to p p (p p?)? and p{2,} to p p+.
func repeated(p Particle) fragment {
	f := fragment{optional: true}
	required := p.min
	if p.max == unbounded {
		f = once(p)
		link(f.last, f.first)
		f.optional = f.optional || p.min == 0
		required--
	}
	for range p.max - p.min {
		f = once(p).then(f)
		f.optional = true
	}
	for range required {
		f = once(p).then(f)
	}
	return f
}

func once(p Particle) fragment {
	var f fragment
	switch p.kind {
	case sequence, siblings:
		f.optional = true
		for _, part := range p.parts {
			f = f.then(repeated(part))
		}
	case choice:
		for _, part := range p.parts {
			g := repeated(part)
			f = fragment{append(f.first, g.first...), append(f.last, g.last...), f.optional || g.optional}
		}
	default:
		s := &state{Particle: p}
		f.first, f.last = []*state{s}, []*state{s}
	}
	return f
}

func (f fragment) then(g fragment) fragment {
	link(f.last, g.first)
	joined := fragment{f.first, g.last, f.optional && g.optional}
	if f.optional {
		joined.first = slices.Concat(f.first, g.first)
	}
	if g.optional {
		joined.last = slices.Concat(f.last, g.last)
	}
	return joined
}

func link(from, to []*state) {
	for _, a := range from {
		for _, b := range to {
			if !slices.Contains(a.next, b) {
				a.next = append(a.next, b)
			}
		}
	}
}

// step returns the state behind an element, or nil if it may not come here.
// home is the namespace of the model's local elements.
func (s *state) step(namespace, name, home string) *state {
	var wildcard *state
	for _, n := range s.next {
		switch n.kind {
		case local, global:
			if n.name == name && n.namespaceIn(home) == namespace {
				return n
			}
		default:
			if wildcard == nil && n.kind.admits(namespace, home) {
				wildcard = n
			}
		}
	}
	return wildcard
}

func (p *Particle) namespaceIn(home string) string {
	if p.namespace != "" {
		return p.namespace
	}
	return home
}

// admits reports whether a wildcard of this kind takes a name of the namespace.
func (k kind) admits(namespace, home string) bool {
	return k == anyName || k == otherName && namespace != home && namespace != ""
}
