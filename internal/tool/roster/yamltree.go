package roster

import (
	"errors"
	"io"
	"regexp"
	"sort"
	"strings"

	"go.yaml.in/yaml/v3"
)

// node is a YAML value with its aliases resolved. A scalar keeps its spelling,
// so that 007 stays 007 and "no" can be a login.
type node struct {
	shape shape
	line  int
	text  string
	items []*node
	pairs []pair
}

type pair struct {
	key   string
	line  int
	value *node
}

type shape int

const (
	nothing shape = iota
	scalar
	sequence
	mapping
)

func (s shape) String() string { return [...]string{"nothing", "text", "a list", "a mapping"}[s] }

// versionDirective is dropped, since the parser would refuse version 1.2.
var versionDirective = regexp.MustCompile(`(?m)^%YAML .*`)

// parseTree returns the root of the file's one document, or nil after a fault.
//
// The parser is not the one that reads mcx.yaml: that one splits sip:a@b at
// its colon inside braces, and needs four times the memory.
func parseTree(f *faults, text string) *node {
	text = versionDirective.ReplaceAllString(text, "")
	docs, err := parseDocuments(text)
	if err != nil {
		syntaxFault(f, text, err)
		return nil
	}
	root := &node{}
	t := treeBuilder{f, map[*yaml.Node]*node{}}
	for _, doc := range docs {
		n := t.build(doc)
		switch {
		case root.shape == nothing:
			root = n
		case n.shape != nothing:
			f.fail(n.line, `a second YAML document begins here; remove the "---" line and keep each section once`)
		}
	}
	return root
}

func parseDocuments(text string) ([]*yaml.Node, error) {
	var docs []*yaml.Node
	for decoder := yaml.NewDecoder(strings.NewReader(text)); ; {
		var doc yaml.Node
		if err := decoder.Decode(&doc); errors.Is(err, io.EOF) {
			return docs, nil
		} else if err != nil {
			return nil, err
		}
		docs = append(docs, doc.Content...)
	}
}

const quoteIt = "if this is meant as text, put it in quotes"

var parserPrefix = regexp.MustCompile(`^yaml: (line \d+: )?`)

// syntaxFault finds the line at fault as the first at which the file, cut off
// there, fails in the same way. The parser itself names the line where the
// enclosing list began, which may be thousands of lines away.
func syntaxFault(f *faults, text string, err error) {
	lines := strings.SplitAfter(text, "\n")
	i := sort.Search(len(lines)-1, func(i int) bool {
		_, cut := parseDocuments(strings.Join(lines[:i+1], ""))
		return cut != nil && cut.Error() == err.Error()
	})
	reason := parserPrefix.ReplaceAllString(err.Error(), "")
	switch {
	case strings.HasPrefix(strings.TrimLeft(lines[i], " "), "\t"):
		f.fail(i+1, "indented with a tab; YAML needs spaces")
	case strings.Contains(lines[i], ":\u00A0") || strings.Contains(lines[max(i-1, 0)], ":\u00A0"):
		f.fail(i+1, "a colon on or just above this line is followed by a no-break space; YAML needs a plain space")
	case strings.HasPrefix(reason, "unknown anchor"): // its name may be a password
		f.fail(i+1, "* begins a YAML alias, and no anchor has that name; %s", quoteIt)
	default:
		f.fail(i+1, "not valid YAML: %s; check the indentation, and quote text that holds : # [ { or begins with a symbol", reason)
	}
}

type treeBuilder struct {
	*faults
	anchored map[*yaml.Node]*node // once complete, so that no node contains itself
}

func (t treeBuilder) build(n *yaml.Node) *node {
	out := &node{line: n.Line}
	switch {
	case n.Style&yaml.TaggedStyle != 0 && !strings.HasPrefix(n.Tag, "!!"):
		t.fail(n.Line, "! begins a YAML tag; %s", quoteIt)
	case n.Kind == yaml.AliasNode && t.anchored[n.Alias] == nil:
		t.fail(n.Line, "this alias refers to a value that contains it")
	case n.Kind == yaml.AliasNode:
		return t.anchored[n.Alias]
	case n.Kind == yaml.MappingNode:
		t.buildMapping(out, n.Content)
	case n.Kind == yaml.SequenceNode:
		out.shape = sequence
		for _, item := range n.Content {
			out.items = append(out.items, t.build(item))
		}
	case n.Tag != "!!null":
		out.shape, out.text = scalar, n.Value
	case n.Anchor != "":
		t.fail(n.Line, "& begins a YAML anchor; %s", quoteIt)
	}
	if n.Anchor != "" {
		t.anchored[n] = out
	}
	return out
}

// maxInherited bounds what merge keys copy into one mapping. It leaves room
// for every right.
const maxInherited = 256

func (t treeBuilder) buildMapping(out *node, content []*yaml.Node) {
	out.shape = mapping
	var inherited []pair
	seen := map[string]int{}
	for i := 0; i+1 < len(content); i += 2 {
		key, value := t.build(content[i]), t.build(content[i+1])
		first, twice := seen[key.text]
		switch {
		case content[i].Tag == "!!merge":
			inherited = inherit(inherited, value)
			if len(inherited) > maxInherited {
				t.fail(key.line, "<< takes in more than %d keys", maxInherited)
				return
			}
		case twice:
			t.fail(key.line, "%q is given twice; the first is on line %d", key.text, first)
		default:
			seen[key.text] = key.line
			out.pairs = append(out.pairs, pair{key.text, key.line, value})
		}
	}
	for _, p := range inherited {
		if _, ok := seen[p.key]; !ok {
			seen[p.key] = p.line
			out.pairs = append(out.pairs, p)
		}
	}
}

// inherit appends the pairs of a mapping, or of a list of them, and stops
// once there are too many.
func inherit(pairs []pair, from *node) []pair {
	for _, source := range append([]*node{from}, from.items[:min(len(from.items), maxInherited)]...) {
		pairs = append(pairs, source.pairs[:min(len(source.pairs), maxInherited+1)]...)
		if len(pairs) > maxInherited {
			break
		}
	}
	return pairs
}
