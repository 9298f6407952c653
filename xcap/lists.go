package xcap

import (
	"errors"
	"net/url"
	"strconv"
	"strings"
	"sync"

	"github.com/mcxcore/mcxcore/internal/xml/schema"
	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
)

const (
	listsNamespace = "urn:ietf:params:xml:ns:resource-lists"
	listsRule      = "RFC 4826 3.4.5"
	maxClashes     = 16 // reported in one error
)

// ResourceLists returns the resource-lists usage of RFC 4826 section 3.
func ResourceLists() *Usage {
	return &Usage{
		AUID: "resource-lists", MediaType: "application/resource-lists+xml", Namespace: listsNamespace,
		Validate: validateLists,
	}
}

var listsSchema = sync.OnceValue(func() *schema.Set { return schema.NewSet(schema.ResourceLists()) })

func validateLists(t *Txn, c *Change) error {
	tree, err := c.New.tree()
	if err != nil {
		return err
	}
	findings, err := listsSchema().Validate(tree)
	if problem, ok := errors.AsType[*schema.Problem](err); ok {
		return Conflict(SchemaValidationError, "%v", problem).at(problem.Line).citing("8.2.5")
	} else if err != nil {
		return err
	}
	for _, f := range findings {
		t.Finding("RFC 4826 3.2", f.Error())
	}
	var check listsCheck
	check.list(tree.Root(), "resource-lists")
	switch {
	case check.clashes != nil:
		return check.clashes
	case check.constraint != nil:
		return check.constraint
	}
	return nil
}

// A listsCheck finds what the schema of resource lists cannot express.
type listsCheck struct{ clashes, constraint *Error }

// keyAttribute names the attribute that must be unique among the members of
// one kind in a list.
func keyAttribute(member string) string {
	switch member {
	case "list":
		return "name"
	case "entry":
		return "uri"
	case "entry-ref":
		return "ref"
	case "external":
		return "anchor"
	}
	return ""
}

// list checks the members of parent, which the selector path leads to.
func (c *listsCheck) list(parent xmldoc.Element, path string) {
	type key struct{ member, value string }
	members, lists := 0, 0
	for range parent.Children() {
		members++
	}
	seen := make(map[key]struct{}, members)
	for e := range parent.Children() {
		member := e.Local()
		if e.Space() != listsNamespace {
			continue
		}
		if a, ok := e.LookupAttr("", keyAttribute(member)); ok {
			known := len(seen)
			if seen[key{member, a.Value}] = struct{}{}; len(seen) == known {
				c.clash(e, a, path)
			}
			c.reference(e, a)
		}
		if member == "list" {
			lists++
			c.list(e, path+"/list["+strconv.Itoa(lists)+"]")
		}
	}
}

func (c *listsCheck) clash(e xmldoc.Element, a xmldoc.Attr, path string) {
	if c.clashes == nil {
		c.clashes = Conflict(UniquenessFailure, "another <%s> here has the %s %.200q", e.Local(), a.Local, a.Value).at(e.Line())
		c.clashes.Rule = listsRule
	}
	if len(c.clashes.Exists) == maxClashes {
		return
	}
	position, taken := 0, map[string]bool{}
	for sibling := range e.Parent().All(listsNamespace, e.Local()) {
		if taken[sibling.Attr(a.Local)] = true; before(sibling, e) {
			position++
		}
	}
	clash := Exists{Field: escape(path+"/"+e.Local()+"["+strconv.Itoa(position+1)+"]/@"+a.Local, inPath)}
	for n := 2; a.Local == "name" && clash.AltValues == nil; n++ {
		if free := a.Value + "-" + strconv.Itoa(n); !taken[free] {
			clash.AltValues = []string{free}
		}
	}
	c.clashes.Exists = append(c.clashes.Exists, clash)
}

func before(a, b xmldoc.Element) bool {
	aStart, _ := a.Span()
	bStart, _ := b.Span()
	return aStart < bStart
}

// reference checks the form of a reference. Where it leads is the client's concern.
func (c *listsCheck) reference(e xmldoc.Element, a xmldoc.Attr) {
	if c.constraint != nil || a.Local != "ref" && a.Local != "anchor" {
		return
	}
	u, err := url.Parse(a.Value)
	want, ok := "a path relative to the XCAP root", err == nil && u.Scheme == "" && a.Value != "" && !strings.HasPrefix(a.Value, "/")
	if a.Local == "anchor" {
		want, ok = "an absolute HTTP URI", err == nil && u.Host != "" && (u.Scheme == "http" || u.Scheme == "https")
	}
	if !ok {
		c.constraint = Conflict(ConstraintFailure, "the %s of <%s> must be %s, not %.200q", a.Local, e.Local(), want, a.Value).at(e.Line())
		c.constraint.Rule = listsRule
	}
}
