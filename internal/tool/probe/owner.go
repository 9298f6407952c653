package probe

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

// ueIDInPath finds an instance ID or a bare UUID in a document's path.
var ueIDInPath = regexp.MustCompile(`(?i)urn:[^/]+|[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}`)

// ownDocuments leaves out of a NOTIFY the documents that their path gives to
// another user or UE. A UE configuration lies under the user's ID and is named
// after the UE (TS 24.484 8.2.1A); some cores put it under the UE's ID instead.
func ownDocuments(diff notify.Diff, p *account) notify.Diff {
	diff.Documents = slices.DeleteFunc(slices.Clone(diff.Documents), func(d notify.DocumentChange) bool {
		_, path, personal := strings.Cut(unescape(d.Sel), "/users/")
		if !personal || p.isServer || strings.Contains(d.Sel, "service-config/") {
			return false
		}
		path, owned := cutOwner(path, p.id)
		ids := ueIDInPath.FindAllString(path, -1)
		return !owned && len(ids) == 0 || slices.ContainsFunc(ids, func(id string) bool { return !isOwnUE(id) })
	})
	return diff
}

// cutOwner removes the XUI from a path in the users tree if it is that of user.
func cutOwner(path, user string) (rest string, owned bool) {
	xui, rest, _ := strings.Cut(path, "/")
	if !sameUser(xui, user) {
		return path, false
	}
	return rest, true
}

// sameUser allows for the scheme that some cores leave out, or write twice.
func sameUser(a, b string) bool {
	return strings.EqualFold(strings.ReplaceAll(a, "sip:", ""), strings.ReplaceAll(b, "sip:", ""))
}

func isOwnUE(id string) bool {
	return strings.Contains(strings.ToLower(id), strings.TrimPrefix(instance, "urn:uuid:"))
}

// checkOwner refuses a document whose content gives it to another UE or user.
// A UE configuration that lists no UE applies to all (TS 24.484 8.2.2.7).
func checkOwner(root xmldoc.Element, p *account) error {
	if strings.HasSuffix(root.Local(), "user-profile") {
		owner := root.Attr("XUI-URI")
		if owner != "" && !p.isServer && !sameUser(owner, p.id) {
			return fmt.Errorf("the profile is that of %s, not of %s", owner, p.id)
		}
	}
	var listed []string
	for e := range root.Descendants() {
		switch e.Local() {
		case "Instance-ID-URN":
			listed = append(listed, e.Value())
		case "IMEI-range":
			listed = append(listed, "a range of IMEIs")
		}
	}
	if len(listed) > 0 && !slices.ContainsFunc(listed, isOwnUE) {
		return fmt.Errorf("the document is for another UE: it lists %s, and the probe is %s", strings.Join(listed, ", "), instance)
	}
	return nil
}
