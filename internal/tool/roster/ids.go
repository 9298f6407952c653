package roster

import (
	"fmt"
	"strings"

	"github.com/mcxcore/mcxcore/internal/mc/mcid"
)

// An ID is checked in two steps. Reading a file only asks whether it is meant
// as a URI. Planning checks its grammar if the core does not hold it yet, so
// that whatever an earlier release stored can still be named.

// isID tells an ID from a login or a group's name.
func isID(ref string) bool {
	scheme, rest, _ := strings.Cut(ref, ":")
	switch strings.ToLower(scheme) {
	case "sip", "sips", "tel":
		return rest != ""
	}
	return false
}

// isBareName tells a login or a group's name from any attempt at an ID.
func isBareName(ref string) bool { return !strings.ContainsAny(ref, ":@") }

// checkID is the first step. It lets an empty ID pass.
func (f *faults) checkID(line int, key, id string) {
	if id != "" && !isID(id) {
		f.checkNewID(line, key, id)
	}
}

// checkNewID is the second step.
func (f *faults) checkNewID(line int, key, id string) bool {
	err := mcid.Check(id)
	switch {
	case err == nil:
	case strings.Contains(id, "@") && !strings.Contains(id, ":") && mcid.Check("sip:"+id) == nil:
		f.fail(line, "%s %q is not a URI; did you mean %q?", key, id, "sip:"+id)
	default:
		f.fail(line, "%s %v", key, err)
	}
	return err == nil
}

// localID returns sip:NAME@DOMAIN.
func (c *Core) localID(name string) string { return "sip:" + escapeUser(name) + "@" + c.site.Domain }

// escapeUser escapes what the user part of a SIP URI cannot hold (RFC 3261
// section 25.1).
func escapeUser(name string) string {
	var user strings.Builder
	for _, b := range []byte(name) {
		if 'a' <= b && b <= 'z' || 'A' <= b && b <= 'Z' || '0' <= b && b <= '9' || strings.IndexByte("-_.+~", b) >= 0 {
			user.WriteByte(b)
		} else {
			fmt.Fprintf(&user, "%%%02X", b)
		}
	}
	return user.String()
}

func (c *Core) isLocal(id string) bool { return strings.EqualFold(mcid.Host(id), c.site.Domain) }

// GroupID expands the bare name of a group or of a functional alias.
func (c *Core) GroupID(ref string) string {
	if isBareName(ref) {
		return c.localID(strings.Join(strings.Fields(ref), "-"))
	}
	return ref
}

// defaultName is the user part of a group's ID.
func defaultName(id string) string {
	_, rest, _ := strings.Cut(id, ":")
	name, _, _ := strings.Cut(rest, "@")
	return name
}
