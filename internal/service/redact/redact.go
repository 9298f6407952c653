// Package redact finds secrets by their form, wherever in a text they stand. It
// is the last check on the logs and the trace, which quote what clients sent.
package redact

import (
	"fmt"
	"log/slog"
	"slices"
	"strings"
)

// Mark stands in the place of a secret.
const Mark = "[redacted]"

// Text replaces JWTs, the codes, refresh tokens and client secrets that this
// core generates, and any value that follows a secret's name and an equals sign.
// A secret that is cut short is replaced as far as it goes.
func Text(text string) string {
	for _, find := range []func(string) (start, end int){findJWT, findGenerated, findNamed} {
		text = replace(text, find)
	}
	return text
}

// Attr is a [slog.HandlerOptions.ReplaceAttr] that applies Text.
func Attr(_ []string, a slog.Attr) slog.Attr {
	if kind := a.Value.Kind(); kind != slog.KindString && kind != slog.KindAny {
		return a
	}
	text := fmt.Sprint(a.Value.Any())
	clean := Text(text)
	if clean != text {
		a.Value = slog.StringValue(clean)
	}
	return a
}

// replace puts Mark in place of each secret. find returns the bounds of the
// first one, or zeros if there is none.
func replace(text string, find func(string) (start, end int)) string {
	var out strings.Builder
	for {
		start, end := find(text)
		if end == 0 {
			break
		}
		out.WriteString(text[:start])
		out.WriteString(Mark)
		text = text[end:]
	}
	if out.Len() == 0 {
		return text
	}
	return out.String() + text
}

// findJWT looks for `{"` in base64url, with or without white space between the two.
func findJWT(text string) (start, end int) {
	const shortest = 16
	for {
		i := strings.IndexByte(text[end:], 'e')
		if i < 0 {
			return 0, 0
		}
		start = end + i
		end = start + 1
		if !slices.ContainsFunc(jwtStarts, func(s string) bool { return strings.HasPrefix(text[start:], s) }) {
			continue
		}
		end = skip(text, start, inToken)
		// Without a dot it is other base64, unless the token was cut short.
		if end-start >= shortest && (end == len(text) || strings.Contains(text[start:end], ".")) {
			return start, end
		}
	}
}

var jwtStarts = []string{"eyJ", "eyAi", "ewog", "ewoJ", "ew0K"}

// findGenerated looks for the base32 of [crypto/rand.Text], and takes the rest
// of the token with it. Upper-case hex, as in a KMS certificate, is not a match.
func findGenerated(text string) (start, end int) {
	const length = 26
	for ; start < len(text); start = end + 1 {
		end = skip(text, start, func(c byte) bool { return 'A' <= c && c <= 'Z' || '2' <= c && c <= '7' })
		if end-start >= length && strings.Trim(text[start:end], "ABCDEF234567") != "" {
			return start, skip(text, end, func(c byte) bool { return c != '.' && inToken(c) })
		}
	}
	return 0, 0
}

var (
	// secretSuffixes end the names of OAuth parameters and their like.
	secretSuffixes = []string{"token", "secret", "password", "passwd", "assertion", "code_verifier"}
	// secretNames are the authorization code, and the values of Digest (RFC 7616)
	// and AKA (RFC 3310, TS 24.229 7.2A.1) that help to find or replace a key.
	secretNames = []string{"code", "response", "rspauth", "nextnonce", "auts", "ck", "ik"}
)

// findNamed looks for the value in name=value or name="value".
func findNamed(text string) (start, end int) {
	for {
		before, after, found := cutAtEquals(text[start:])
		if !found {
			return 0, 0
		}
		name := lastWord(before)
		start = skip(text, len(text)-len(after), func(c byte) bool { return c == '\\' }) // as %q leaves it
		quoted := strings.HasPrefix(text[start:], `"`)
		if !isSecretName(name, quoted) {
			continue
		}
		stops := "&\"<> \t\r\n"
		if quoted {
			start++
			stops = "\"\\\r\n"
		}
		end = skip(text, start, func(c byte) bool { return strings.IndexByte(stops, c) < 0 })
		if end > start {
			return start, end
		}
	}
}

// cutAtEquals cuts text around its first equals sign, which may be percent-encoded.
func cutAtEquals(text string) (before, after string, found bool) {
	for i := range len(text) {
		switch {
		case text[i] == '=':
			return text[:i], text[i+1:], true
		case text[i] == '%' && strings.EqualFold(text[i:min(i+3, len(text))], "%3D"):
			return text[:i], text[i+3:], true
		}
	}
	return text, "", false
}

func isSecretName(name string, quoted bool) bool {
	name = strings.ToLower(name)
	// Digest quotes its nonce, which under AKA is RAND and AUTN. OpenID's is public.
	return slices.Contains(secretNames, name) || quoted && name == "nonce" ||
		slices.ContainsFunc(secretSuffixes, func(suffix string) bool { return strings.HasSuffix(name, suffix) })
}

func lastWord(text string) string {
	start := len(text)
	for start > 0 && inToken(text[start-1]) {
		start--
	}
	return text[start:]
}

// skip returns the index of the first byte from start on that does not match.
func skip(text string, start int, match func(byte) bool) int {
	for start < len(text) && match(text[start]) {
		start++
	}
	return start
}

func inToken(c byte) bool {
	return 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z' || '0' <= c && c <= '9' || c == '-' || c == '_' || c == '.'
}
