package mcid

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"
)

// The characters, beside letters and digits, that each part may hold unescaped.
const (
	marks         = "-_.!~*'()"
	userMarks     = marks + "&=+$,;?/"
	pathMarks     = marks + "&=+$,;:@/"
	telSeparators = "-.()"
	// The grammars also allow ':', with which a parameter could pass for a
	// second URI in a list that is separated by semicolons.
	parameterMarks = marks + "&+$/=;"
)

// cutScheme returns a known scheme in lower case and what follows its colon,
// or else "" and all of text.
func cutScheme(text string) (scheme, rest string) {
	for _, known := range [...]string{"sip", "sips", "tel", "https", "http"} {
		n := len(known)
		if len(text) > n && text[n] == ':' && strings.EqualFold(text[:n], known) {
			return known, text[n+1:]
		}
	}
	return "", text
}

// splitSIP divides what follows the scheme. The user part keeps its @ and the
// parameters their semicolon. With more than one @, the address is empty.
func splitSIP(rest string) (user, address, parameters string) {
	at := strings.IndexByte(rest, '@')
	user, address = rest[:at+1], rest[at+1:]
	if strings.Contains(address, "@") {
		return user, "", ""
	}
	end := strings.IndexAny(address, ";?")
	if end < 0 {
		return user, address, ""
	}
	return user, address[:end], address[end:]
}

func parseSIP(scheme, rest string) (ID, error) {
	if strings.Count(rest, "@") > 1 {
		return ID{}, errors.New("holds more than one @")
	}
	user, address, parameters := splitSIP(rest)
	if user == "@" {
		return ID{}, errors.New("has nothing before its @")
	}
	user, err := normalize(strings.TrimSuffix(user, "@"), userMarks)
	if err != nil {
		return ID{}, err
	}
	id, err := parseHostPort(address)
	if err != nil {
		return ID{}, err
	}
	if _, err := parseParameters(parameters); err != nil {
		return ID{}, err
	}
	id.Scheme, id.User = scheme, user
	return id, nil
}

// parseTel also takes a local number with any letters and with no phone-context,
// such as tel:g101, which some systems use as a group ID.
func parseTel(rest string) (ID, error) {
	number, _, _ := strings.Cut(rest, ";")
	parameters, err := parseParameters(rest[len(number):])
	if err != nil {
		return ID{}, err
	}
	number = strings.Map(func(r rune) rune {
		if strings.ContainsRune(telSeparators, r) {
			return -1
		}
		return r
	}, number)
	digits, global := strings.CutPrefix(number, "+")
	alphabet := "0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ*"
	if global {
		alphabet = "0123456789"
	}
	if digits == "" || strings.Trim(digits, alphabet) != "" {
		return ID{}, errors.New("has no telephone number, as tel:+15551234 has")
	}
	return ID{Scheme: "tel", User: strings.ToLower(number), suffix: parameters}, nil
}

func parseHTTP(scheme, rest string) (ID, error) {
	rest, ok := strings.CutPrefix(rest, "//")
	if !ok {
		return ID{}, errors.New("lacks the two slashes before its host")
	}
	address, _, _ := strings.Cut(rest, "/")
	id, err := parseHostPort(address)
	if err != nil {
		return ID{}, err
	}
	path, err := normalize(rest[len(address):], pathMarks)
	if err != nil {
		return ID{}, err
	}
	id.Scheme, id.suffix = scheme, path
	return id, nil
}

// parseParameters returns text, which is empty or has a semicolon before each
// parameter, sorted and in lower case.
func parseParameters(text string) (string, error) {
	if text == "" {
		return "", nil
	}
	text, err := normalize(text, parameterMarks)
	if err != nil {
		return "", err
	}
	list := strings.Split(strings.ToLower(text), ";")[1:]
	for _, parameter := range list {
		name, value, hasValue := strings.Cut(parameter, "=")
		if name == "" || hasValue && value == "" || strings.Contains(value, "=") {
			return "", fmt.Errorf("has the malformed parameter %.40q", parameter)
		}
	}
	slices.Sort(list)
	return ";" + strings.Join(list, ";"), nil
}

func parseHostPort(address string) (ID, error) {
	var id ID
	host := address
	colon := strings.LastIndexByte(address, ':')
	if colon > strings.LastIndexByte(address, ']') {
		port, err := strconv.ParseUint(address[colon+1:], 10, 16)
		if err != nil {
			return ID{}, fmt.Errorf("has %+.40q where a port number belongs", address[colon+1:])
		}
		host, id.Port = address[:colon], strconv.FormatUint(port, 10)
	}
	id.Host = canonicalHost(host)
	if id.Host == "" {
		return ID{}, fmt.Errorf("has %+.80q where a host name or an IP address belongs", host)
	}
	return id, nil
}

// canonicalHost returns "" for what is no host. It allows underscores, which
// the names of containers have.
func canonicalHost(host string) string {
	if strings.HasPrefix(host, "[") && strings.HasSuffix(host, "]") {
		ip, err := netip.ParseAddr(host[1 : len(host)-1])
		if err != nil || !ip.Is6() || ip.Zone() != "" {
			return ""
		}
		return "[" + ip.String() + "]"
	}
	host = strings.TrimSuffix(host, ".")
	for label := range strings.SplitSeq(host, ".") {
		if label == "" || label[0] == '-' || label[len(label)-1] == '-' {
			return ""
		}
		for i := range len(label) {
			if !isAlphanumeric(label[i]) && label[i] != '-' && label[i] != '_' {
				return ""
			}
		}
	}
	return strings.ToLower(host)
}

// normalize checks that text holds only letters, digits, the allowed marks and
// escapes. It decodes the escapes of unreserved characters and writes the
// others in upper case (RFC 3261 section 19.1.4).
func normalize(text, allowed string) (string, error) {
	for i := range len(text) {
		c := text[i]
		if !isAlphanumeric(c) && c != '%' && strings.IndexByte(allowed, c) < 0 {
			_, size := utf8.DecodeRuneInString(text[i:])
			bad := text[i : i+size]
			return "", fmt.Errorf("holds %+q, which must be written as %s", bad, escape(bad))
		}
	}
	if !strings.Contains(text, "%") {
		return text, nil
	}
	var out strings.Builder
	for {
		plain, rest, found := strings.Cut(text, "%")
		out.WriteString(plain)
		if !found {
			return out.String(), nil
		}
		code, err := strconv.ParseUint(rest[:min(2, len(rest))], 16, 8)
		if err != nil || len(rest) < 2 {
			return "", errors.New("holds a % without two hexadecimal digits, which must be written as %25")
		}
		if isAlphanumeric(byte(code)) || strings.IndexByte(marks, byte(code)) >= 0 {
			out.WriteByte(byte(code))
		} else {
			out.WriteString("%" + strings.ToUpper(rest[:2]))
		}
		text = rest[2:]
	}
}

func escape(text string) string {
	var out strings.Builder
	for i := range len(text) {
		fmt.Fprintf(&out, "%%%02X", text[i])
	}
	return out.String()
}

func isAlphanumeric(c byte) bool {
	return 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z' || '0' <= c && c <= '9'
}
