package mcsip

import (
	"slices"
	"strings"

	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
)

// A Command asks another user's client to change its affiliations, in
// negotiated mode (TS 24.379 F.4).
type Command struct{ Affiliate, Deaffiliate []string }

func commandType(service string) string {
	return "application/vnd.3gpp." + service + "-affiliation-command+xml"
}

// IsCommand reports whether p is the command of any service.
func IsCommand(p Part) bool {
	return slices.ContainsFunc(services, func(s string) bool { return p.Type == commandType(s) })
}

// Part returns the command's document.
func (c Command) Part(service string) Part {
	doc, root := newDocument("command-list", "urn:3gpp:ns:affiliationCommand:1.0")
	add := func(name string, groups []string) {
		if len(groups) == 0 {
			return
		}
		list := root.CreateElement(name)
		for _, group := range groups {
			list.CreateElement("group").SetText(group)
		}
	}
	add("affiliate", c.Affiliate)
	add("de-affiliate", c.Deaffiliate)
	return Part{Type: commandType(service), Body: marshal(doc)}
}

// ReadCommand reads a command. Its errors are of type *notify.Error.
func ReadCommand(note NoteFunc, part Part) (Command, error) {
	root, err := readRoot(note, part, "command-list")
	groups := func(name string) (ids []string) {
		for e := range root.Child(xmldoc.Any, name).All(xmldoc.Any, "group") {
			ids = append(ids, strings.Clone(e.Value()))
		}
		return ids
	}
	return Command{groups("affiliate"), groups("de-affiliate")}, err
}
