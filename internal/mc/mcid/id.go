package mcid

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// MaxLength is the length in bytes of the longest new identity. Identities
// become parts of store keys, document paths and SIP headers.
const MaxLength = 255

// An ID is a parsed identity. IDs are equal if they name the same thing.
//
// Keys are derived from the exact text of an identity (TS 33.180 F.2.1), so
// store and send that text. An ID serves to compare and to route.
type ID struct {
	Scheme string // sip, sips, tel, http or https; empty for a bare host name
	User   string // the user part of a SIP URI, or the number of a tel URI
	Host   string // in lower case, an IPv6 address in brackets; empty in a tel URI
	Port   string // without leading zeros; empty if there is none
	suffix string // the parameters of a tel URI, or the path of an HTTP URI
}

// Parse reads a SIP or SIPS URI without password or headers (RFC 3261 section
// 25.1), a tel URI (RFC 3966), an HTTP or HTTPS URI such as a signer of group
// keys has (TS 24.481 7.4.2), or a server's bare host name.
func Parse(text string) (ID, error) {
	id, err := parse(text)
	if err != nil {
		return ID{}, fmt.Errorf("%+.300q %w", text, err)
	}
	return id, nil
}

func parse(text string) (ID, error) {
	scheme, rest := cutScheme(text)
	switch scheme {
	case "sip", "sips":
		return parseSIP(scheme, rest)
	case "tel":
		return parseTel(rest)
	case "http", "https":
		return parseHTTP(scheme, rest)
	}
	id, err := parseHostPort(text)
	if err != nil || id.Port != "" {
		return ID{}, errNotURI
	}
	return id, nil
}

var errNotURI = errors.New("is not a SIP or tel URI, such as sip:name@domain")

// String returns the canonical form. Scheme and host are in lower case, only
// what must be escaped is, a SIP URI has no parameters (RFC 3261 section 10.3)
// and a telephone number has no separators (RFC 3966 section 4).
func (id ID) String() string {
	address := id.Host
	if id.Port != "" {
		address += ":" + id.Port
	}
	switch {
	case id.Scheme == "":
		return address
	case id.Scheme == "tel":
		return "tel:" + id.User + id.suffix
	case id.Scheme == "http" || id.Scheme == "https":
		return id.Scheme + "://" + address + id.suffix
	case id.User == "":
		return id.Scheme + ":" + address
	}
	return id.Scheme + ":" + id.User + "@" + address
}

// Canonical returns the form that all spellings of an identity share. Text that
// is no identity, as an earlier release may have stored, is returned unchanged.
func Canonical(text string) string {
	id, err := parse(text)
	if err != nil {
		return text
	}
	return id.String()
}

// Same reports whether a and b are spellings of one identity.
func Same(a, b string) bool { return a == b || Canonical(a) == Canonical(b) }

// Host returns, in lower case, the host of an identity, of user@host or of
// host:port. It returns "" for a tel URI and wherever the host is in doubt, as
// with two @ signs. It does not examine the user part.
func Host(text string) string {
	scheme, rest := cutScheme(text)
	switch scheme {
	case "tel":
		return ""
	case "http", "https":
		id, _ := parseHTTP(scheme, rest)
		return id.Host
	}
	_, address, _ := splitSIP(rest)
	id, _ := parseHostPort(address)
	return id.Host
}

// Check returns why text cannot be the new ID of a user, a group or a
// functional alias, or nil. Such an ID is a SIP or tel URI that also fits in a
// document's path. The error begins with the text, quoted in ASCII.
func Check(text string) error {
	id, err := parse(text)
	if err == nil && !slices.Contains([]string{"sip", "sips", "tel"}, id.Scheme) {
		err = errNotURI
	}
	if err == nil {
		err = checkSpelling(text, id)
	}
	if err != nil {
		return fmt.Errorf("%+.300q %w", text, err)
	}
	return nil
}

// CheckServer is like Check for the identity of a server, which may also be an
// HTTP or HTTPS URI or a fully qualified domain name (TS 33.180 5.4).
func CheckServer(text string) error {
	id, err := parse(text)
	if errors.Is(err, errNotURI) || err == nil && id.Scheme == "" && !strings.Contains(id.Host, ".") {
		err = errors.New("is neither a SIP, tel or HTTPS URI nor a fully qualified domain name")
	}
	if err == nil {
		err = checkSpelling(text, id)
	}
	if err != nil {
		return fmt.Errorf("%+.300q %w", text, err)
	}
	return nil
}

// checkSpelling refuses what the grammars allow but a new identity may not have.
func checkSpelling(text string, id ID) error {
	switch {
	case len(text) > MaxLength:
		return fmt.Errorf("is longer than %d bytes", MaxLength)
	case !strings.HasPrefix(text, id.Scheme):
		return fmt.Errorf("must begin with %s: in lower case", id.Scheme)
	case strings.HasPrefix(id.Scheme, "http"):
		return nil
	case strings.Contains(text, "/"):
		return errors.New("holds a slash, which a document's path cannot; write it as %2F")
	case strings.Contains(text, "?"):
		return errors.New("holds a question mark, which a document's path cannot; write it as %3F")
	}
	return nil
}
