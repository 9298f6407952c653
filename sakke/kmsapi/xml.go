package kmsapi

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/beevik/etree"

	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
)

const schemaRule = "TS 33.180 D.3.5.1"

// A reader takes values out of a message by local name. It keeps the first
// error, so that a message is read as a plain list of its fields.
type reader struct {
	err        error
	deviations []Deviation
}

func (r *reader) fail(format string, args ...any) {
	if r.err == nil {
		r.err = fmt.Errorf("%w: %s", ErrMalformed, fmt.Sprintf(format, args...))
	}
}

func (r *reader) note(rule, format string, args ...any) {
	d := Deviation{rule, fmt.Sprintf(format, args...)}
	if !slices.Contains(r.deviations, d) {
		r.deviations = append(r.deviations, d)
	}
}

// parseRoot gives the root of a private copy of data.
func parseRoot(data []byte) (xmldoc.Element, error) {
	doc, err := xmldoc.Limits{Size: maxMessageSize}.Parse(bytes.Clone(data))
	if err != nil {
		return xmldoc.Element{}, fmt.Errorf("%w: %w", ErrMalformed, err)
	}
	return doc.Root(), nil
}

// child gives the child of that name, if any. A second one is an error, since
// two readers could disagree on which counts.
func (r *reader) child(parent xmldoc.Element, name string) xmldoc.Element {
	var found xmldoc.Element
	for e := range parent.All(xmldoc.Any, name) {
		if found.Exists() {
			r.fail("line %d: <%s> has more than one <%s>", e.Line(), parent.Local(), name)
			break
		}
		found = e
	}
	return found
}

// require fails unless parent has children of these names.
func (r *reader) require(parent xmldoc.Element, names ...string) {
	for _, name := range names {
		if !parent.Child(xmldoc.Any, name).Exists() {
			r.fail("line %d: <%s> has no <%s>", parent.Line(), parent.Local(), name)
		}
	}
}

// order notes the first child of parent that is unknown and the first that is
// out of place. Children in other namespaces are extensions.
func (r *reader) order(parent xmldoc.Element, names ...string) {
	last, unknown, misplaced := 0, false, false
	for e := range parent.Children() {
		i := slices.Index(names, e.Local())
		switch {
		case e.Space() != parent.Space() || e.Local() == "TrK-ID" || e.Local() == "Signature-ID":
		case i < 0 && !unknown:
			unknown = true
			r.note(schemaRule, "<%s> has an unknown child <%s>", parent.Local(), e.Local())
		case i >= 0 && i < last && !misplaced:
			misplaced = true
			r.note(schemaRule, "in <%s>, <%s> belongs before <%s>", parent.Local(), e.Local(), names[last])
		default:
			last = max(last, i)
		}
	}
}

func (r *reader) text(parent xmldoc.Element, name string) string {
	return strings.Clone(r.child(parent, name).Value())
}

// field converts the text of a child, which may be absent.
func field[T any](r *reader, parent xmldoc.Element, name, what string, parse func(string) (T, error)) T {
	var v T
	e := r.child(parent, name)
	if !e.Exists() {
		return v
	}
	v, err := parse(e.Value())
	if err != nil {
		r.fail("line %d: <%s> is not %s", e.Line(), name, what)
	}
	return v
}

func (r *reader) number(parent xmldoc.Element, name string) uint64 {
	return field(r, parent, name, "a whole number from 0 up", func(s string) (uint64, error) {
		return strconv.ParseUint(strings.TrimPrefix(s, "+"), 10, 64)
	})
}

func (r *reader) flag(parent xmldoc.Element, name string) bool {
	return field(r, parent, name, "true or false", strconv.ParseBool)
}

func (r *reader) hex(parent xmldoc.Element, name string) []byte {
	return field(r, parent, name, "hexadecimal", decodeHex)
}

func decodeHex(s string) ([]byte, error) {
	return hex.DecodeString(strings.Join(strings.Fields(s), ""))
}

func (r *reader) time(parent xmldoc.Element, name string) time.Time {
	return field(r, parent, name, "a time such as 2026-01-31T12:00:00Z", func(s string) (time.Time, error) {
		t, err := time.Parse(time.RFC3339, s)
		if err == nil {
			return t.UTC(), nil
		}
		t, err = time.Parse("2006-01-02T15:04:05-0700", s)
		if err == nil {
			r.note(schemaRule, "the time zone in <%s> has no colon", name)
			return t.UTC(), nil
		}
		r.note("TS 33.180 D.2.2", "<%s> has no time zone; UTC is assumed", name)
		return time.Parse("2006-01-02T15:04:05", s)
	})
}

// problem reads a KmsError or ClientError.
func (r *reader) problem(parent xmldoc.Element, name string) *Error {
	e := r.child(parent, name)
	if !e.Exists() {
		return nil
	}
	return &Error{Code: field(r, e, "ErrorCode", "a number", strconv.Atoi), Message: r.text(e, "ErrorMsg")}
}

func newElement(tag, version string) *etree.Element {
	e := etree.NewElement(tag)
	e.CreateAttr("Version", version)
	return e
}

func addText(parent *etree.Element, name, text string) *etree.Element {
	e := parent.CreateElement(name)
	e.SetText(text)
	return e
}

// addOptional leaves out an element with no text: some clients crash on one.
func addOptional(parent *etree.Element, name, text string) {
	if text != "" {
		addText(parent, name, text)
	}
}

func addNumber(parent *etree.Element, name string, n uint64) {
	addText(parent, name, strconv.FormatUint(n, 10))
}

func addHex(parent *etree.Element, name string, b []byte) *etree.Element {
	return addText(parent, name, fmt.Sprintf("%X", b))
}

func addTime(parent *etree.Element, name string, t time.Time) {
	addText(parent, name, t.UTC().Format(time.RFC3339))
}

func addValidity(parent *etree.Element, from, to time.Time) {
	if !from.IsZero() {
		addTime(parent, "ValidFrom", from)
	}
	// A period of millennia, as some domains use, ends past what clients parse.
	if !to.IsZero() && to.Year() <= 9999 {
		addTime(parent, "ValidTo", to)
	}
}

func addRevoked(parent *etree.Element, revoked bool) {
	if revoked {
		addText(parent, "Revoked", "true")
	}
}

func addProblem(parent *etree.Element, name string, problem *Error) {
	if problem != nil {
		e := parent.CreateElement(name)
		addText(e, "ErrorCode", strconv.Itoa(problem.Code))
		addText(e, "ErrorMsg", problem.Message)
	}
}

// serialize writes a document with no white space between its elements, which
// some clients take for content.
func serialize(root *etree.Element) []byte {
	root.CreateAttr("xmlns", namespace)
	root.CreateAttr("xmlns:xsi", instanceNS)
	out := bytes.NewBuffer(make([]byte, 0, 2048))
	out.WriteString(`<?xml version="1.0" encoding="UTF-8"?>` + "\n")
	root.WriteTo(out, &etree.WriteSettings{CanonicalText: true, CanonicalAttrVal: true})
	return out.Bytes()
}
