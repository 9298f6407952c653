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

// A memberKey is the kind of a list's member and the value that must be unique.
type memberKey struct{ kind, value string }

// list checks the members of parent, which the selector path leads to.
func (c *listsCheck) list(parent xmldoc.Element, path string) {
	members := 0
	for range parent.Children() {
		members++
	}
	seen := make(map[memberKey]struct{}, members)
	positions := map[string]int{}     // by kind
	clashingNames := map[int]string{} // by index in c.clashes.Exists
	for e := range parent.Children() {
		kind := e.Local()
		if e.Space() != listsNamespace {
			continue
		}
		positions[kind]++
		step := func() string { return path + "/" + kind + "[" + strconv.Itoa(positions[kind]) + "]" }
		if a, ok := e.LookupAttr("", keyAttribute(kind)); ok {
			known := len(seen)
			seen[memberKey{kind, a.Value}] = struct{}{}
			if len(seen) == known && c.clash(e, a, step()) && kind == "list" {
				clashingNames[len(c.clashes.Exists)-1] = a.Value
			}
			c.reference(e, a)
		}
		if kind == "list" && e.FirstChild().Exists() {
			c.list(e, step())
		}
	}
	for i, name := range clashingNames {
		c.clashes.Exists[i].AltValues = []string{freeName(name, seen)}
	}
}

// clash reports whether there was room to note that e, at path, repeats a value.
func (c *listsCheck) clash(e xmldoc.Element, a xmldoc.Attr, path string) bool {
	if c.clashes == nil {
		c.clashes = Conflict(UniquenessFailure, "another <%s> here has the %s %.200q", e.Local(), a.Local, a.Value).at(e.Line())
		c.clashes.Rule = listsRule
	}
	if len(c.clashes.Exists) == maxClashes {
		return false
	}
	c.clashes.Exists = append(c.clashes.Exists, Exists{Field: escape(path+"/@"+a.Local, inPath)})
	return true
}

func freeName(name string, taken map[memberKey]struct{}) string {
	for n := 2; ; n++ {
		free := name + "-" + strconv.Itoa(n)
		if _, ok := taken[memberKey{"list", free}]; !ok {
			return free
		}
	}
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
