package mcsip

import (
	"bytes"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"mime"
	"mime/multipart"
	"net/textproto"
	"strconv"
	"strings"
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
	for n := 1; ; n++ {
		boundary, free := "boundary"+strconv.Itoa(n), true
		for _, p := range parts {
			free = free && !bytes.Contains(p.Body, []byte(boundary))
		}
		if free {
			return boundary
		}
	}
}

// Split undoes Join, and keeps each part's exact bytes. Its errors are of type
// *notify.Error.
func Split(contentType string, body []byte) ([]Part, error) {
	if len(bytes.TrimSpace(body)) == 0 {
		return nil, nil
	}
	if kind := bareType(contentType); !strings.HasPrefix(kind, "multipart/") {
		return []Part{{Type: kind, Body: body}}, nil
	}
	boundary := boundaryOf(contentType)
	if boundary == "" {
		return nil, badBody(errors.New("the Content-Type of a multipart body names no boundary"))
	}
	var parts []Part
	r := multipart.NewReader(bytes.NewReader(body), boundary)
	for len(parts) <= maxParts {
		p, err := readPart(r, len(body))
		if err == io.EOF && len(parts) > 0 { //nolint:errorlint // a wrapped EOF is a body cut short
			return parts, nil
		}
		if err != nil {
			// The reader's error may quote a line of the body, and so a token.
			return nil, badBody(fmt.Errorf("part %d of the multipart body is malformed, or not delimited by --%s", len(parts)+1, boundary))
		}
		parts = append(parts, p)
	}
	return nil, badBody(fmt.Errorf("the body has more than %d parts", maxParts))
}

func readPart(r *multipart.Reader, limit int) (Part, error) {
	raw, err := r.NextPart()
	if err != nil {
		return Part{}, err
	}
	var content io.Reader = raw
	if strings.EqualFold(raw.Header.Get("Content-Transfer-Encoding"), "base64") {
		content = base64.NewDecoder(base64.StdEncoding, raw)
	}
	b := bytes.NewBuffer(make([]byte, 0, min(limit, 2048)))
	_, err = b.ReadFrom(content)
	return Part{
		Type: bareType(raw.Header.Get("Content-Type")),
		ID:   strings.Trim(raw.Header.Get("Content-ID"), "<> "),
		Body: b.Bytes(),
	}, err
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
