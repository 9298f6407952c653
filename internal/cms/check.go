package cms

import (
	"errors"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/service/docserver"
	"github.com/mcxcore/mcxcore/internal/xml/schema"
	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
	"github.com/mcxcore/mcxcore/xcap"
)

// maxWarnings bounds the findings of the rules about one document.
const maxWarnings = 16

// check is one run of the rules beyond the schema, on a valid document as it
// would be after the write. Only the first failure is reported.
type check struct {
	txn      *xcap.Txn
	key      xcap.Key
	kind     mcdoc.Kind
	clause   string
	created  bool
	root     xmldoc.Element
	domains  []string
	warnings int
	err      error
}

func (s *Service) validate(t *xcap.Txn, change *xcap.Change, row mcdoc.Usage, rules func(*check)) error {
	c := &check{
		txn: t, key: change.Key, kind: row.Kind, clause: row.Clause,
		created: change.Old == nil, root: docserver.Tree(change.New), domains: s.domains,
	}
	c.checkApplication()
	if c.err != nil {
		return c.err
	}
	findings, err := row.Validate(c.root.Document())
	if problem, ok := errors.AsType[*schema.Problem](err); ok {
		return c.conflict(xcap.SchemaValidationError, "", problem)
	}
	for _, finding := range findings {
		t.Finding("RFC 4825 5.8", finding.Error())
	}
	rules(c)
	return c.err
}

// conflict begins the phrase with the words that the standard recommends.
func (c *check) conflict(condition, words string, p *schema.Problem) error {
	phrase := p.Error()
	if words != "" {
		phrase = words + ": " + phrase
	}
	err := xcap.Conflict(condition, "%s", phrase)
	err.Line, err.Rule = p.Line, c.clause
	return err
}

// fail refuses the document. The format continues a sentence about e.
func (c *check) fail(words string, e xmldoc.Element, format string, args ...any) {
	if c.err == nil {
		c.err = c.conflict(xcap.ConstraintFailure, words, schema.Problemf(e, format, args...))
	}
}

// warn reports a finding, for a rule that is uncertain or that working
// deployments are known to break.
func (c *check) warn(words string, e xmldoc.Element, format string, args ...any) {
	c.warnings++
	if c.warnings <= maxWarnings {
		c.txn.Finding(c.clause, words+": "+schema.Problemf(e, format, args...).Error())
	}
}

// path follows names of the document's own namespace down from e.
func (c *check) path(e xmldoc.Element, names ...string) xmldoc.Element {
	return e.Path(c.kind.Namespace, names...)
}

// each calls fn for every element of the document's own namespace.
func (c *check) each(fn func(name string, e xmldoc.Element)) {
	for e := range c.root.Descendants() {
		if c.err == nil && e.Space() == c.kind.Namespace {
			fn(e.Local(), e)
		}
	}
}

const outOfRange = "element value out of range"

// within requires e to hold a number between the bounds.
func (c *check) within(words string, e xmldoc.Element, least, most int) {
	n, err := strconv.Atoi(e.Value())
	if err != nil || n < least || n > most {
		c.fail(words, e, "holds %s; expected %d to %d", schema.Quote(e.Value()), least, most)
	}
}

var domainName = regexp.MustCompile(`^(?i)[a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?(\.[a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?)*$`)

func (c *check) domain(e xmldoc.Element) {
	domain := strings.TrimSpace(e.Attr("domain"))
	switch {
	case slices.ContainsFunc(c.domains, func(ours string) bool { return strings.EqualFold(ours, domain) }):
	case domainName.MatchString(domain):
		c.warn("unknown domain name", e, "has domain=%s; expected %s", schema.Quote(domain), strings.Join(c.domains, " or "))
	default:
		c.warn("syntactically incorrect domain name", e, "has domain=%s; expected a name such as %s", schema.Quote(domain), c.domains[0])
	}
}

// number reads a value that the schema has found to be a small whole number.
func number(text string) int {
	n, _ := strconv.Atoi(strings.TrimSpace(text))
	return n
}
