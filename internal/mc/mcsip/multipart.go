package mcsip

import (
	"bytes"
	"crypto/rand"
	"encoding/base64"
	"errors"
	"fmt"
	"mime"
	"mime/multipart"
	"net/textproto"
	"regexp"
	"slices"
	"strings"

	"github.com/emiago/sipgo/sip"

	"github.com/mcxcore/mcxcore/internal/sipnet"
)

const maxParts = 16

// A Part is one part of a SIP body.
type Part struct {
	Type string // in lower case, without parameters
	ID   string // its Content-ID without the angle brackets, if it has one
	Body []byte
}

// Join makes a body of parts. A lone part with no ID is the body itself.
func Join(parts []Part) (contentType string, body []byte) {
	switch {
	case len(parts) == 0:
		return "", nil
	case len(parts) == 1 && parts[0].ID == "":
		return parts[0].Type, parts[0].Body
	}
	var b bytes.Buffer
	w := multipart.NewWriter(&b)
	// The boundary is valid, and writing to memory cannot fail.
	_ = w.SetBoundary(boundaryFor(parts))
	for _, p := range parts {
		header := textproto.MIMEHeader{"Content-Type": {p.Type}}
		if p.ID != "" {
			header["Content-ID"] = []string{"<" + p.ID + ">"}
		}
		content, _ := w.CreatePart(header)
		_, _ = content.Write(p.Body)
	}
	_ = w.Close()
	return "multipart/mixed;boundary=" + w.Boundary(), b.Bytes()
}

// boundaryFor returns a short boundary that none of the parts holds.
func boundaryFor(parts []Part) string {
	boundary := "boundary1"
	// Only the first try can be guessed, so no content can force many.
	for slices.ContainsFunc(parts, func(p Part) bool { return bytes.Contains(p.Body, []byte(boundary)) }) {
		boundary = rand.Text()
	}
	return boundary
}

// Split undoes Join. The parts point into body. Its errors are of type
// *notify.Error.
func Split(contentType string, body []byte) ([]Part, error) {
	if len(bytes.TrimSpace(body)) == 0 {
		return nil, nil
	}
	whole := labelled(Part{Type: bareType(contentType), Body: body})
	if !strings.HasPrefix(whole.Type, "multipart/") {
		return []Part{whole}, nil
	}
	boundary := boundaryOf(contentType)
	if boundary == "" {
		return nil, badBody(errors.New("the Content-Type of a multipart body names no boundary"))
	}
	parts, err := splitAt(body, []byte("--"+boundary))
	if err != nil {
		return nil, badBody(err)
	}
	return parts, nil
}

var encryptedRoot = regexp.MustCompile(`^\s*(<\?xml[^>]*>\s*)?<(\w+:)?EncryptedData\b`)

// labelled recognizes a wholly encrypted part whatever type its sender gave it.
func labelled(p Part) Part {
	if !protected(p) && encryptedRoot.Match(p.Body) {
		p.Type = encryptedType
	}
	return p
}

// splitAt cuts a multipart body (RFC 2046 §5.1.1) in place. mime/multipart would
// copy every part, which is a tenth of the cost of a whole subscription.
func splitAt(body, delimiter []byte) (parts []Part, err error) {
	_, rest, last := cutDelimiter(body, delimiter)
	for !last {
		var text []byte
		text, rest, last = cutDelimiter(rest, delimiter)
		if text == nil {
			return nil, fmt.Errorf("part %d of the multipart body is not delimited by %s", len(parts)+1, delimiter)
		}
		if len(parts) == maxParts {
			return nil, fmt.Errorf("the body has more than %d parts", maxParts)
		}
		p, err := readPart(text)
		if err != nil {
			return nil, fmt.Errorf("part %d of the multipart body: %w", len(parts)+1, err)
		}
		parts = append(parts, labelled(p))
	}
	return parts, nil
}

// cutDelimiter cuts around the next delimiter line, to which the line end before
// it belongs. before is nil if there is none. Lines may end in a bare line feed.
func cutDelimiter(text, delimiter []byte) (before, after []byte, last bool) {
	end := 0
	for line := range bytes.Lines(text) {
		start := end
		end += len(line)
		tail, found := bytes.CutPrefix(line, delimiter)
		if !found {
			continue
		}
		tail, last := bytes.CutPrefix(tail, []byte("--"))
		if len(bytes.TrimSpace(tail)) == 0 {
			before = bytes.TrimSuffix(bytes.TrimSuffix(text[:start], []byte("\n")), []byte("\r"))
			return slices.Clip(before), text[end:], last
		}
	}
	return nil, nil, false
}

// readPart quotes nothing in its errors: any line may hold a token.
func readPart(text []byte) (p Part, err error) {
	encoded := false
	for len(text) > 0 {
		var line []byte
		line, text, _ = bytes.Cut(text, []byte("\n"))
		if len(bytes.TrimSpace(line)) == 0 {
			break
		}
		name, value, isField := strings.Cut(string(line), ":")
		name = strings.TrimRight(name, " \t")
		switch {
		case line[0] == ' ' || line[0] == '\t': // folded parameters, of which none matters
		case !isField || strings.Contains(name, "<"):
			return Part{}, errors.New("no empty line follows its header fields")
		case strings.EqualFold(name, "Content-Type"):
			p.Type = bareType(value)
		case strings.EqualFold(name, "Content-ID"):
			p.ID = strings.Trim(value, "<> \t\r")
		case strings.EqualFold(name, "Content-Transfer-Encoding"):
			encoded = bareType(value) == "base64"
		}
	}
	p.Body = text
	if encoded {
		p.Body, err = decodeBase64(text)
	}
	return p, err
}

// decodeBase64 ignores white space (RFC 2045 6.8) and missing padding.
func decodeBase64(text []byte) ([]byte, error) {
	return base64.RawStdEncoding.AppendDecode(nil, bytes.TrimRight(bytes.Join(bytes.Fields(text), nil), "="))
}

func bareType(contentType string) string {
	kind, _, _ := strings.Cut(contentType, ";")
	return strings.ToLower(strings.TrimSpace(kind))
}

// boundaryOf also finds a boundary that should have been quoted and is not.
func boundaryOf(contentType string) string {
	if _, params, err := mime.ParseMediaType(contentType); err == nil {
		return params["boundary"]
	}
	_, rest, _ := strings.Cut(contentType, "boundary=")
	boundary, _, _ := strings.Cut(rest, ";")
	return strings.Trim(boundary, `" `)
}

// Find returns the first part of a media type.
func Find(parts []Part, mediaType string) (Part, bool) {
	i := slices.IndexFunc(parts, func(p Part) bool { return p.Type == mediaType })
	if i < 0 {
		return Part{}, false
	}
	return parts[i], true
}

// PartsOf splits the body of a message.
func PartsOf(m sip.Message) ([]Part, error) { return Split(sipnet.Value(m, "Content-Type"), m.Body()) }

// SetParts makes parts the body of a message.
func SetParts(m sip.Message, parts ...Part) {
	contentType, body := Join(parts)
	sipnet.Remove(m, "Content-Type")
	sipnet.SetBody(m, contentType, body)
}
