package xcap

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"regexp"
	"strconv"
	"strings"

	"github.com/beevik/etree"

	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
)

// The conditions of a 409 response (RFC 4825 section 11).
const (
	NotWellFormed         = "not-well-formed"
	NotXMLFrag            = "not-xml-frag"
	NotXMLAttValue        = "not-xml-att-value"
	NotUTF8               = "not-utf-8"
	NoParent              = "no-parent"
	CannotInsert          = "cannot-insert"
	CannotDelete          = "cannot-delete"
	SchemaValidationError = "schema-validation-error"
	UniquenessFailure     = "uniqueness-failure"
	ConstraintFailure     = "constraint-failure"
)

const errorNamespace = "urn:ietf:params:xml:ns:xcap-error"

// An Error is a refusal: what a hook returns, and what a [Client] receives.
type Error struct {
	// Status is the HTTP status code.
	Status int
	// Condition is the kind of conflict. With one, the body of the response is
	// an error document; without, it is the phrase as plain text.
	Condition string
	// Phrase says what is wrong, for a person.
	Phrase string
	// Line is the line of the document at fault, or 0. It travels in the
	// phrase: at the end, unless the phrase says "line N: " itself.
	Line int
	// Rule cites the clause behind the refusal. It is not sent.
	Rule string
	// Exists lists the clashes of a [UniquenessFailure].
	Exists []Exists
	// Ancestor is the nearest existing parent after [NoParent].
	Ancestor string
	// Challenge is the WWW-Authenticate header, if any.
	Challenge string

	allow string // the Allow header of a 405
	cause error
}

// Exists is one value that is not unique.
type Exists struct {
	// Field is an escaped node selector, from the root element.
	Field string
	// AltValues are values that would be accepted.
	AltValues []string
}

func refuse(status int, format string, args ...any) *Error {
	return &Error{Status: status, Phrase: fmt.Sprintf(format, args...)}
}

// Forbidden returns a 403 with a formatted phrase.
func Forbidden(format string, args ...any) *Error {
	return refuse(http.StatusForbidden, format, args...)
}

// NotFound returns a 404 with a formatted phrase.
func NotFound(format string, args ...any) *Error {
	return refuse(http.StatusNotFound, format, args...)
}

// Conflict returns a 409 with a condition and a formatted phrase.
func Conflict(condition, format string, args ...any) *Error {
	return &Error{Status: http.StatusConflict, Condition: condition, Phrase: fmt.Sprintf(format, args...)}
}

func clause(section string) string { return "RFC 4825 " + section }

func (e *Error) citing(section string) *Error {
	e.Rule = clause(section)
	return e
}

func (e *Error) at(line int) *Error {
	e.Line = line
	return e
}

// StatusOf returns the status of the [*Error] in err's chain, or 0 if there is none.
func StatusOf(err error) int {
	if e, ok := errors.AsType[*Error](err); ok {
		return e.Status
	}
	return 0
}

func (e *Error) Error() string {
	s := strconv.Itoa(e.Status) + " " + cmp.Or(e.Condition, http.StatusText(e.Status))
	phrase := e.phrase()
	if phrase != "" {
		s += ": " + phrase
	}
	if e.cause != nil {
		s += ": " + e.cause.Error()
	}
	return s
}

// Unwrap returns the cause, such as the failure behind a 5xx. It is not sent.
func (e *Error) Unwrap() error { return e.cause }

func (e *Error) phrase() string {
	if e.Line == 0 || lineInside.MatchString(e.Phrase) {
		return e.Phrase
	}
	return fmt.Sprintf("%s (line %d)", e.Phrase, e.Line)
}

// asError returns the refusal that err stands for.
func asError(err error) *Error {
	if e, ok := errors.AsType[*Error](err); ok {
		return e
	}
	return &Error{Status: http.StatusInternalServerError, Phrase: "the server failed; its log says why", cause: err}
}

// syntaxConflict turns a parser's error into a refusal, with the given
// condition for XML that is not well-formed.
func syntaxConflict(err error, condition string) error {
	syntax, ok := errors.AsType[*xmldoc.SyntaxError](err)
	switch {
	case !ok:
		return err
	case syntax.Kind == xmldoc.Encoding:
		condition = NotUTF8
	case syntax.Kind == xmldoc.OverLimit:
		condition = ConstraintFailure
	}
	return Conflict(condition, "%s", syntax.Msg).at(syntax.Line).citing("8.2.2")
}

func (e *Error) write(w http.ResponseWriter) {
	h := w.Header()
	if e.Challenge != "" {
		h.Set("WWW-Authenticate", e.Challenge)
	}
	if e.allow != "" {
		h.Set("Allow", e.allow)
	}
	if e.Status == http.StatusServiceUnavailable || e.Status == http.StatusTooManyRequests {
		h.Set("Retry-After", "2")
	}
	if e.Condition == "" {
		http.Error(w, e.phrase(), e.Status)
		return
	}
	h.Set("Content-Type", errorType)
	w.WriteHeader(e.Status)
	_, _ = w.Write(e.document()) // fails only if the client has gone
}

// document returns the error report (section 11.2).
func (e *Error) document() []byte {
	root := newRoot("xcap-error", errorNamespace)
	condition := root.CreateElement(e.Condition)
	phrase := e.phrase()
	if phrase != "" {
		condition.CreateAttr("phrase", phrase)
	}
	if e.Ancestor != "" {
		condition.CreateElement("ancestor").SetText(e.Ancestor)
	}
	for _, clash := range e.Exists {
		exists := condition.CreateElement("exists")
		exists.CreateAttr("field", clash.Field)
		for _, value := range clash.AltValues {
			exists.CreateElement("alt-value").SetText(value)
		}
	}
	return marshal(root)
}

func newRoot(local, namespace string) *etree.Element {
	root := etree.NewElement(local)
	root.CreateAttr("xmlns", namespace)
	return root
}

// marshal writes a document that the server originates.
func marshal(root *etree.Element) []byte {
	root.IndentWithSettings(&etree.IndentSettings{Spaces: 2})
	var b strings.Builder
	root.WriteTo(&b, &etree.WriteSettings{CanonicalText: true, CanonicalAttrVal: true})
	return []byte(xmlDeclaration + b.String() + "\n")
}

var (
	lineSuffix = regexp.MustCompile(` \(line (\d{1,9})\)$`)
	lineInside = regexp.MustCompile(`\bline (\d{1,9}): `)
)

// readError is the reverse of write.
func readError(status int, h http.Header, body []byte) *Error {
	e := &Error{Status: status, Challenge: h.Get("WWW-Authenticate")}
	if doc, err := xmldoc.Parse(body); err == nil && doc.Root().Is(errorNamespace, "xcap-error") {
		condition := doc.Root().FirstChild()
		e.Condition, e.Phrase = condition.Local(), condition.Attr("phrase")
		e.Ancestor = condition.Child(errorNamespace, "ancestor").Value()
		for exists := range condition.All(errorNamespace, "exists") {
			clash := Exists{Field: exists.Attr("field")}
			for value := range exists.All(errorNamespace, "alt-value") {
				clash.AltValues = append(clash.AltValues, value.Text())
			}
			e.Exists = append(e.Exists, clash)
		}
	} else if mediaType(h) == "text/plain" {
		e.Phrase = fmt.Sprintf("%.1000s", strings.TrimSpace(string(body)))
	}
	m := lineSuffix.FindStringSubmatch(e.Phrase)
	if m != nil {
		e.Phrase = strings.TrimSuffix(e.Phrase, m[0])
	} else {
		m = lineInside.FindStringSubmatch(e.Phrase)
	}
	if m != nil {
		e.Line, _ = strconv.Atoi(m[1]) // at most nine digits
	}
	return e
}
