package recorder

import (
	"cmp"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/mcxcore/mcxcore/internal/service/redact"
)

// Redaction works on text, not on parsed messages: those worth a look are often
// malformed, and long ones are cut short. A secret with no end runs to the end.

const redacted = redact.Mark

var (
	// publicParameters are the OAuth parameters whose values are kept. A client
	// may put a secret under any other name. With the method plain, even
	// code_challenge is one.
	publicParameters = strings.Fields(`response_type response_mode client_id scope redirect_uri state nonce acr_values
		prompt code_challenge_method grant_type resource audience subject_token_type requested_token_type
		token_type_hint client_assertion_type error error_description`)
	// userParameters are kept once they have proved to name a user; until then
	// they may be a password in the wrong field.
	userParameters = []string{"user", "username"}

	// secretElements are the ends of the names of elements whose content is a
	// token or a key, in clear or encrypted.
	secretElements = []string{"UserDecryptKey", "UserSigningKeySSK", "CipherValue", "GKTP", "access-token", "password"}
	// secretFields are parts of the names of header fields.
	secretFields = []string{"authorization", "cookie", "token", "secret", "passw", "key"}

	// publicDigestParameters are those of Digest credentials whose values are kept.
	publicDigestParameters = strings.Fields("username realm uri algorithm qop nc integrity-protected")

	digestParameter = regexp.MustCompile(`([\w-]+)\s*=\s*("[^"]*"|[^\s,]*)`)
	foldedLine      = regexp.MustCompile(`\n[ \t]+`)
	tokenMember     = regexp.MustCompile(`("\w+_token"\s*:\s*)"[^"]*"?`)
	parameterName   = regexp.MustCompile(`^[a-z_]{1,40}$`)
)

// redactHead takes a start line and header fields, and ends lines with LF alone.
func redactHead(head string) string {
	head = strings.ReplaceAll(strings.TrimSpace(head), "\r\n", "\n")
	lines := strings.Split(foldedLine.ReplaceAllString(head, " "), "\n")
	for i := 1; i < len(lines); i++ {
		name, value, _ := strings.Cut(lines[i], ":")
		lower, value := strings.ToLower(name), strings.TrimSpace(value)
		switch {
		case slices.ContainsFunc(secretFields, func(part string) bool { return strings.Contains(lower, part) }):
			lines[i] = name + ": " + redactCredentials(value)
		case lower == "location" || lower == "referer":
			lines[i] = name + ": " + redactURL(value)
		}
	}
	return clip(redact.Text(strings.Join(lines, "\n")), maxHead)
}

// redactCredentials keeps a known scheme, and of Digest credentials what says
// who is authenticating and how.
func redactCredentials(credentials string) string {
	scheme, rest, _ := strings.Cut(credentials, " ")
	switch strings.ToLower(scheme) {
	case "bearer", "basic":
		return scheme + " " + redacted
	case "digest":
		var shown []string
		for _, match := range digestParameter.FindAllStringSubmatch(rest, -1) {
			name, value := match[1], match[2]
			if value != `""` && !slices.Contains(publicDigestParameters, strings.ToLower(name)) {
				value = `"` + redacted + `"`
			}
			shown = append(shown, name+"="+value)
		}
		return scheme + " " + cmp.Or(strings.Join(shown, ", "), redacted)
	}
	return redacted
}

func redactURL(address string) string {
	path, query, _ := strings.Cut(address, "?")
	if query == "" || strings.HasPrefix(query, "xmlns") { // RFC 4825 6.4
		return address
	}
	return path + "?" + redactForm(query, false)
}

// redactParameters takes a form, or the JSON object that some clients send.
func redactParameters(body string, userKnown bool) string {
	var members map[string]string
	if json.Unmarshal([]byte(body), &members) != nil {
		return redactForm(body, userKnown)
	}
	var shown []string
	for _, name := range slices.Sorted(maps.Keys(members)) {
		if !isPublic(name, userKnown) {
			members[name] = redacted
		}
		shown = append(shown, fmt.Sprintf("%q: %q", name, members[name]))
	}
	return "{" + strings.Join(shown, ", ") + "}"
}

func redactForm(form string, userKnown bool) string {
	pairs := strings.Split(form, "&")
	for i, pair := range pairs {
		name, value, named := strings.Cut(pair, "=")
		switch {
		case pair == "":
		case !named || !parameterName.MatchString(name): // the rest of a password with an unescaped &
			pairs[i] = redacted
		case value != "" && (!isPublic(name, userKnown) || strings.Contains(value, "=")): // or pairs joined wrongly
			pairs[i] = name + "=" + redacted
		}
	}
	return strings.Join(pairs, "&")
}

func isPublic(parameter string, userKnown bool) bool {
	return slices.Contains(publicParameters, parameter) || userKnown && slices.Contains(userParameters, parameter)
}

// redactBody takes any body. One that is not text cannot be searched for
// secrets, and is left out.
func redactBody(body string) string {
	text := redactMIKEY(body)
	if strings.IndexByte(text, 0) >= 0 {
		return fmt.Sprintf("[%d bytes that are not text]", len(body))
	}
	return strings.ToValidUTF8(redact.Text(redactElements(text)), string(utf8.RuneError))
}

// redactMIKEY empties the parts of a multipart body that carry an I_MESSAGE.
func redactMIKEY(body string) string {
	const delimiter = "\n--"
	if !strings.Contains(body, delimiter) {
		return body
	}
	parts := strings.Split(body, delimiter)
	for i, part := range parts {
		head, _, _ := strings.Cut(strings.ReplaceAll(part, "\r\n", "\n"), "\n\n")
		if strings.Contains(strings.ToLower(head), "application/mikey") {
			parts[i] = strings.ReplaceAll(head, "\n", "\r\n") + "\r\n\r\n" + redacted + publicPart(part) + "\r"
		}
	}
	return strings.Join(parts, delimiter)
}

// publicPart returns the key ID of the I_MESSAGE in a MIME part (RFC 3830 6.1),
// and the end of the signer's PVT, with which the signature ends (RFC 6507 3.3).
func publicPart(part string) string {
	_, content, _ := strings.Cut(part, "\r\n\r\n")
	message, err := base64.StdEncoding.DecodeString(strings.Join(strings.Fields(content), ""))
	if err != nil {
		message = []byte(strings.TrimSuffix(content, "\r"))
	}
	const shortest, version, sakkeType = 400, 1, 26
	if len(message) < shortest || message[0] != version || message[1] != sakkeType {
		return ""
	}
	return fmt.Sprintf(" key ID %X, PVT ending %X", message[4:8], message[len(message)-8:])
}

// redactElements empties each of the secretElements.
func redactElements(xml string) string {
	var out strings.Builder
	for {
		name, content := nextSecretElement(xml)
		if name == "" {
			break
		}
		out.WriteString(xml[:content] + redacted)
		end := strings.Index(xml[content:], "</"+name)
		if end < 0 {
			return out.String()
		}
		xml = xml[content+end:]
	}
	return out.String() + xml
}

// nextSecretElement returns the name of the first that has content, or "", and
// where that content begins.
func nextSecretElement(xml string) (name string, content int) {
	for at := 0; ; {
		open := strings.IndexByte(xml[at:], '<')
		if open < 0 {
			return "", 0
		}
		start := at + open + 1
		for at = start; at < len(xml) && xml[at] > ' ' && xml[at] != '>' && xml[at] != '/' && xml[at] != '<'; {
			at++
		}
		name = xml[start:at]
		if name == "" || !slices.ContainsFunc(secretElements, func(end string) bool { return strings.HasSuffix(name, end) }) {
			continue
		}
		end := strings.IndexByte(xml[at:], '>')
		if end < 0 {
			return "", 0
		}
		at += end + 1
		if xml[at-2] != '/' {
			return name, at
		}
	}
}
