package roster

import (
	"errors"
	"regexp"
	"strings"

	"github.com/goccy/go-yaml"
	"github.com/goccy/go-yaml/ast"
	"github.com/goccy/go-yaml/lexer"
	"github.com/goccy/go-yaml/parser"
	"github.com/goccy/go-yaml/token"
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

// maxNesting is far beyond what a roster needs, and keeps the parser's
// recursion short.
const maxNesting = 64

// parseTree returns the root of the file's one document, or nil after a fault.
func parseTree(f *faults, text string) *node {
	tokens := lexer.Tokenize(text)
	if line := tooDeep(tokens); line > 0 {
		f.fail(line, "nested more than %d deep", maxNesting)
		return nil
	}
	file, err := parser.Parse(tokens, 0, parser.AllowDuplicateMapKey())
	if err != nil {
		syntaxFault(f, text, err)
		return nil
	}
	root := &node{}
	t := treeBuilder{f, map[string]*node{}}
	for _, doc := range file.Docs {
		if _, directive := doc.Body.(*ast.DirectiveNode); directive {
			continue
		}
		switch n := t.build(doc.Body); {
		case root.shape == nothing:
			root = n
		case n.shape != nothing:
			f.fail(n.line, `a second YAML document begins here; remove the "---" line and keep each section once`)
		}
	}
	return root
}

// tooDeep returns the line at which brackets, or collections opened on one
// line, pass maxNesting.
func tooDeep(tokens token.Tokens) int {
	brackets, opened, line := 0, 0, 0
	for _, t := range tokens {
		if t.Position.Line != line {
			line, opened = t.Position.Line, 0
		}
		switch t.Type { //nolint:exhaustive // other tokens open nothing
		case token.SequenceStartType, token.MappingStartType:
			brackets++
		case token.SequenceEndType, token.MappingEndType:
			brackets = max(0, brackets-1)
		case token.SequenceEntryType, token.MappingKeyType:
			opened++
		}
		if brackets+opened > maxNesting {
			return line
		}
	}
	return 0
}

var tabIndent = regexp.MustCompile(`(?m)^ *\t[ \t]*[^\s#]`)

// syntaxFault gives the parser's reason without its excerpt of the file, which
// could show a password.
func syntaxFault(f *faults, text string, err error) {
	if at := tabIndent.FindStringIndex(text); at != nil {
		f.fail(1+strings.Count(text[:at[0]], "\n"), "indented with a tab; YAML needs spaces")
	} else if e, ok := errors.AsType[yaml.Error](err); ok && e.GetToken() != nil {
		f.fail(e.GetToken().Position.Line, "not valid YAML: %s; check the indentation, and quote text that holds : # [ { or begins with a symbol", e.GetMessage())
	} else {
		f.fail(0, "not valid YAML")
	}
}

type treeBuilder struct {
	*faults
	anchors map[string]*node
}

const quoteIt = "if this is meant as text, put it in quotes"

func (t treeBuilder) build(n ast.Node) *node {
	if n == nil || n.GetToken() == nil {
		return &node{}
	}
	out := &node{line: n.GetToken().Position.Line}
	switch n := n.(type) {
	case *ast.NullNode, *ast.CommentGroupNode:
	case *ast.MappingNode:
		t.buildMapping(out, n.Values...)
	case *ast.MappingValueNode:
		t.buildMapping(out, n)
	case *ast.MappingKeyNode:
		return t.build(n.Value)
	case *ast.SequenceNode:
		out.shape = sequence
		for _, item := range n.Values {
			out.items = append(out.items, t.build(item))
		}
	case *ast.AnchorNode:
		if out = t.build(n.Value); out.shape == nothing {
			t.fail(n.GetToken().Position.Line, "& begins a YAML anchor; %s", quoteIt)
		}
		t.anchors[t.build(n.Name).text] = out
	case *ast.AliasNode:
		if anchored := t.anchors[t.build(n.Value).text]; anchored != nil {
			return anchored
		}
		t.fail(out.line, "* begins a YAML alias, and no anchor has that name; %s", quoteIt)
	case *ast.TagNode:
		if _, standard := token.ReservedTagKeywordMap[token.ReservedTagKeyword(n.Start.Value)]; standard {
			return t.build(n.Value)
		}
		t.fail(out.line, "! begins a YAML tag; %s", quoteIt)
	case *ast.LiteralNode:
		out.shape, out.text = scalar, t.build(n.Value).text
	case *ast.StringNode:
		out.shape, out.text = scalar, n.Value
	default:
		out.shape, out.text = scalar, n.GetToken().Value
	}
	return out
}

func (t treeBuilder) buildMapping(out *node, values ...*ast.MappingValueNode) {
	out.shape = mapping
	var inherited []*node
	seen := make(map[string]int, len(values))
	for _, v := range values {
		key, value := t.build(v.Key), t.build(v.Value)
		switch first, twice := seen[key.text]; {
		case v.Key.IsMergeKey():
			inherited = append(append(inherited, value), value.items...)
		case twice:
			t.fail(key.line, "%q is given twice; the first is on line %d", key.text, first)
		default:
			seen[key.text] = key.line
			out.pairs = append(out.pairs, pair{key.text, key.line, value})
		}
	}
	if len(out.pairs) > 0 {
		out.line = out.pairs[0].line
	}
	for _, from := range inherited {
		if len(from.pairs) > maxInherited {
			t.fail(out.line, "<< takes in more than %d keys", maxInherited)
			return
		}
		for _, p := range from.pairs {
			if _, overridden := seen[p.key]; !overridden {
				seen[p.key] = p.line
				out.pairs = append(out.pairs, p)
			}
		}
	}
}

// maxInherited bounds what one merge key copies. It leaves room for every right.
const maxInherited = 256
