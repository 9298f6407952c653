package sipnet

import (
	"fmt"
	"net/netip"
	"strconv"
	"strings"

	"github.com/emiago/sipgo/sip"
)

// ParseURI reads a URI by the grammar of RFC 3261 §25.1. The result is written
// exactly as text was, but for the case of its scheme.
//
// sipgo's parser takes a bracket in a parameter for the host, a user part that
// begins with slashes for a hierarchy, and a digit in a scheme for an error.
func ParseURI(text string) (sip.Uri, error) {
	scheme, rest, _ := strings.Cut(text, ":")
	uri := sip.Uri{Scheme: strings.ToLower(scheme)}
	ok := isScheme(scheme) && rest != "" && !strings.ContainsFunc(rest, outsideURI)
	isSIP := uri.Scheme == "sip" || uri.Scheme == "sips"
	if ok && isSIP {
		ok = readSIPURI(rest, &uri)
	}
	if !ok {
		return sip.Uri{}, fmt.Errorf("%q is not a URI", text)
	}
	if !isSIP || uri.String() != uri.Scheme+":"+rest {
		// sipgo keeps the text of a scheme that it does not know, and writes that.
		scheme := uri.Scheme
		_ = sip.ParseUri("other:"+rest, &uri)
		uri.Scheme = scheme
	}
	return uri, nil
}

func isScheme(s string) bool { return s != "" && isLetter(s[0]) && consistsOf(s, "+-.") }

func outsideURI(r rune) bool { return r <= ' ' || r == 0x7f || r == '<' || r == '>' || r == '"' }

func isLetter(c byte) bool { return 'a' <= c|0x20 && c|0x20 <= 'z' }

// consistsOf reports whether s holds only letters, digits and the given marks.
func consistsOf(s, marks string) bool {
	for i := range len(s) {
		c := s[i]
		if !isLetter(c) && (c < '0' || c > '9') && strings.IndexByte(marks, c) < 0 {
			return false
		}
	}
	return true
}

// readSIPURI reads what follows the scheme. Only the user information ends in
// an @, so that is cut off first.
func readSIPURI(rest string, uri *sip.Uri) bool {
	userinfo, afterUser, hasUser := strings.Cut(rest, "@")
	if hasUser {
		uri.User, uri.Password, _ = strings.Cut(userinfo, ":")
		rest = afterUser
	}
	rest, headers, _ := strings.Cut(rest, "?")
	hostPort, params, _ := strings.Cut(rest, ";")
	uri.UriParams, uri.Headers = splitParams(params, ";"), splitParams(headers, "&")
	return readHostPort(hostPort, uri) && (!hasUser || uri.User != "")
}

func readHostPort(text string, uri *sip.Uri) bool {
	uri.Host = text
	colon := strings.LastIndexByte(text, ':')
	if colon > strings.LastIndexByte(text, ']') {
		port, err := strconv.ParseUint(text[colon+1:], 10, 16)
		if err != nil {
			return false
		}
		uri.Host, uri.Port = text[:colon], int(port)
	}
	if strings.HasPrefix(uri.Host, "[") && strings.HasSuffix(uri.Host, "]") {
		ip, err := netip.ParseAddr(uri.Host[1 : len(uri.Host)-1])
		return err == nil && ip.Is6()
	}
	return uri.Host != "" && consistsOf(uri.Host, "-._")
}

func splitParams(text, separator string) sip.HeaderParams {
	var params sip.HeaderParams
	for param := range strings.SplitSeq(text, separator) {
		name, value, _ := strings.Cut(param, "=")
		if name != "" {
			params = append(params, sip.HeaderKV{K: name, V: value})
		}
	}
	return params
}

// Identity returns the URI of a name-addr or addr-spec without its password and
// parameters, or "" if it holds none.
func Identity(address string) string {
	uri, err := ParseURI(URI(address))
	if err != nil {
		return ""
	}
	return Target(uri)
}

// Target returns a URI without its password and parameters.
func Target(uri sip.Uri) string {
	if uri.Host != "" {
		return uri.Addr()
	}
	number, _, _ := strings.Cut(uri.Raw(), ";")
	return uri.Scheme + ":" + number
}
