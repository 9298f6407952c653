package roster

import (
	"reflect"
	"slices"
	"strconv"
	"strings"
)

// keysOf returns the keys of a struct of the roster, by field index. The
// fields that a file can set come first.
func keysOf(t reflect.Type) []string {
	var keys []string
	for field := range t.Fields() {
		key := field.Tag.Get("yaml")
		if key != "" {
			keys = append(keys, key)
		}
	}
	return keys
}

// decoder fills a Roster from a tree by the fields' yaml tags. Unlike a
// general decoder it goes on after a fault, and notes the line of every key.
type decoder struct {
	*faults
	keys map[reflect.Type][]string
	// budget is the number of values left to decode. Aliases could otherwise
	// make a small file enormous.
	budget int
}

func readYAML(f *faults, text string) *Roster {
	root := parseTree(f, text)
	switch {
	case root == nil:
		return nil
	case root.shape == nothing:
		f.fail(0, "the file is empty; a roster has the sections users, groups, aliases, servers and clients")
		return nil
	case root.shape != mapping:
		f.fail(root.line, `a roster begins with a section such as "users:", and a user list in CSV with a header that has the column "login"`)
		return nil
	}
	d := &decoder{f, map[reflect.Type][]string{}, 1_000_000 + len(text)}
	r := new(Roster)
	d.decode(root, "the roster", reflect.ValueOf(r).Elem())
	if d.budget < 0 {
		f.problems = nil
		f.fail(0, "aliases repeat too much of the file; write the entries out")
		return nil
	}
	return r
}

// decode stores n in v, and reports whether it did.
func (d *decoder) decode(n *node, key string, v reflect.Value) bool {
	d.budget--
	if d.budget < 0 {
		return false
	}
	switch target := v.Addr().Interface().(type) {
	case *[]Member:
		n = membersAsList(n)
	case *Member:
		n = memberAsMapping(n)
	case *[]Service:
		var names []string
		d.decode(n, key, reflect.ValueOf(&names).Elem())
		*target = parseServices(names)
		return true
	}
	if n.shape == scalar && decodeShortForm(n, v) {
		return true
	}
	kind := v.Kind()
	switch {
	case n.shape == nothing && kind != reflect.Slice:
		return false
	case kind == reflect.Pointer:
		p := reflect.New(v.Type().Elem())
		if !d.decode(n, key, p.Elem()) {
			return false
		}
		v.Set(p)
		return true
	case kind == reflect.Slice:
		return d.list(n, key, v)
	case kind == reflect.Struct:
		return d.expect(n, key, mapping) && d.entry(n, key, v)
	case kind == reflect.Map:
		return d.expect(n, key, mapping) && d.rights(n, v)
	}
	return d.expect(n, key, scalar) && d.scalar(n, key, v)
}

// decodeShortForm stores a single value that stands for a whole mapping, and
// reports whether v has such a form.
func decodeShortForm(n *node, v reflect.Value) bool {
	isNone := strings.EqualFold(n.text, none)
	switch target := v.Addr().Interface().(type) {
	case *TransportKey:
		target.None = isNone
		return isNone
	case *SIP:
		target.None = isNone
		return isNone
	case *Alias:
		*target = Alias{ID: tidy(n.text), source: source{line: n.line}}
		return true
	}
	return false
}

func (d *decoder) expect(n *node, key string, want shape) bool {
	switch {
	case n.shape == want:
		return true
	case want == scalar:
		d.fail(n.line, "%s must be a single value, not %s; %s", key, n.shape, quoteIt)
	case want == mapping:
		d.fail(n.line, `%s must be a mapping of "key: value" pairs, not %s`, key, n.shape)
	default:
		d.fail(n.line, `%s must be a list, each entry beginning with "- ", not %s`, key, n.shape)
	}
	return false
}

func (d *decoder) scalar(n *node, key string, v reflect.Value) bool {
	switch {
	case v.Kind() == reflect.Bool:
		b, ok := parseBool(n.text)
		if !ok {
			d.fail(n.line, "%s is %q, but must be true or false", key, n.text)
		}
		v.SetBool(b)
		return ok
	case v.CanUint():
		u, err := parseNumber(tidy(n.text), v.Type().Bits())
		if err != nil {
			d.fail(n.line, "%s must be a whole number from 0 to %d", key, uint64(1)<<v.Type().Bits()-1)
		}
		v.SetUint(u)
		return err == nil
	case key == "password" || key == "secret":
		v.SetString(n.text)
	case key == "kind":
		v.SetString(strings.ReplaceAll(strings.ToLower(tidy(n.text)), "-", ""))
	default:
		v.SetString(tidy(n.text))
	}
	return true
}

// parseNumber reads decimal, even after a leading zero, and 0x hexadecimal.
func parseNumber(text string, bits int) (uint64, error) {
	if digits, ok := strings.CutPrefix(text, "0x"); ok {
		return strconv.ParseUint(digits, 16, bits)
	}
	return strconv.ParseUint(text, 10, bits)
}

// list takes an absent value for an empty list, and text for a list of one
// or, between commas, several.
func (d *decoder) list(n *node, key string, v reflect.Value) bool {
	items := n.items
	if n.shape == scalar && (v.Type().Elem().Kind() == reflect.String || key == "members") {
		for text := range strings.SplitSeq(n.text, ",") {
			items = append(items, &node{shape: scalar, line: n.line, text: text})
		}
	} else if n.shape != nothing && !d.expect(n, key, sequence) {
		return false
	}
	v.Set(reflect.MakeSlice(v.Type(), len(items), len(items)))
	count, label := 0, "each of "+key
	for _, item := range items {
		if d.decode(item, label, v.Index(count)) {
			count++
		}
	}
	v.SetLen(count)
	return true
}

func (d *decoder) entry(n *node, within string, v reflect.Value) bool {
	keys := d.keys[v.Type()]
	if keys == nil {
		keys = keysOf(v.Type())
		d.keys[v.Type()] = keys
	}
	at := new(source)
	if located, ok := reflect.TypeAssert[interface{ origin() *source }](v.Addr()); ok {
		at = located.origin()
	}
	at.line = n.line
	for _, p := range n.pairs {
		i := slices.Index(keys, p.key)
		if i < 0 {
			d.unknownKey(p, within, keys)
			continue
		}
		d.decode(p.value, p.key, v.Field(i))
		if p.value.shape == nothing && (p.key == "password" || p.key == "secret") {
			d.warn(p.line, "the %s is empty and so is not set; if it begins with #, put it in quotes", p.key)
		}
		at.note(p.key, p.line)
		if p.key == "rights" {
			for _, right := range p.value.pairs {
				at.note("rights."+right.key, right.line)
			}
		}
	}
	return true
}

func (d *decoder) unknownKey(p pair, within string, keys []string) {
	within = strings.TrimPrefix(within, "each of ")
	d.budget--
	if d.budget < 0 {
		return
	}
	// In {password:secret} the whole is one key, which must not be repeated.
	if key, _, ok := strings.Cut(p.key, ":"); ok {
		d.fail(p.line, "%q needs a space after its colon", key)
		return
	}
	if strings.HasPrefix(p.key, "\u00A0") {
		d.fail(p.line, "indented with no-break spaces, as text pasted from a web page often is; YAML needs plain spaces")
		return
	}
	d.fail(p.line, "unknown key %q in %s%s", p.key, within, choices(p.key, keys))
}

func (d *decoder) rights(n *node, v reflect.Value) bool {
	rights := make(map[string]bool, len(n.pairs))
	for _, p := range n.pairs {
		var granted bool
		if p.value.shape == nothing {
			d.fail(p.line, "%s needs a value: true or false", p.key)
		} else if d.decode(p.value, p.key, reflect.ValueOf(&granted).Elem()) {
			rights[p.key] = granted
		}
	}
	v.Set(reflect.ValueOf(rights))
	return true
}

// membersAsList turns {alice: {priority: 5}, bob: } into a list.
func membersAsList(n *node) *node {
	if n.shape != mapping {
		return n
	}
	list := &node{shape: sequence, line: n.line}
	for _, p := range n.pairs {
		list.items = append(list.items, keyedMember(p))
	}
	return list
}

// keyedMember reads a user, followed by settings or by a priority alone.
func keyedMember(p pair) *node {
	user := pair{"user", p.line, &node{shape: scalar, line: p.line, text: p.key}}
	member := &node{shape: mapping, line: p.line, pairs: append([]pair{user}, p.value.pairs...)}
	if p.value.shape == scalar || p.value.shape == sequence {
		member.pairs = append(member.pairs, pair{"priority", p.line, p.value})
	}
	return member
}

// memberAsMapping brings the ways to write a member to one: alice,
// {alice: {priority: 5}}, and {user: alice} with login or id for user.
func memberAsMapping(n *node) *node {
	if n.shape == scalar {
		return keyedMember(pair{n.text, n.line, &node{}})
	}
	named := slices.IndexFunc(n.pairs, func(p pair) bool { return p.key == "user" || p.key == "login" || p.key == "id" })
	switch {
	case named >= 0:
		member := &node{shape: mapping, line: n.line, pairs: slices.Clone(n.pairs)}
		member.pairs[named].key = "user"
		return member
	case len(n.pairs) == 1:
		return keyedMember(n.pairs[0])
	}
	return n
}
