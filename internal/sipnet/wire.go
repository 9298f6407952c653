package sipnet

import (
	"bufio"
	"bytes"
	"cmp"
	"compress/flate"
	"compress/gzip"
	"compress/zlib"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/emiago/sipgo/sip"
)

const (
	maxDatagram = 65535
	// maxHeader bounds the start line and header fields of one message.
	maxHeader = 64 << 10
	// maxSkipped is the largest refused body that is read past to keep its connection.
	maxSkipped = 16 << 20
	// acceptedEncodings are the values of Content-Encoding that are undone.
	acceptedEncodings = "deflate, gzip, identity"
)

var (
	errTooLarge = errors.New("the message is too large")
	errEncoding = errors.New("the Content-Encoding is none of " + acceptedEncodings + " (RFC 3261 §8.2.3)")
	endOfHead   = []byte("\r\n\r\n")
)

// Parse parses one whole message of at most limit bytes, and keeps no reference
// to data. Along with an error it returns as much as it could read.
func Parse(data []byte, limit int) (sip.Message, error) {
	text, body, ended := bytes.Cut(bytes.TrimLeft(data, "\r\n"), endOfHead)
	h := parseHead(text)
	switch {
	case h.err != nil:
		return h.message, h.err
	case !ended:
		return h.message, errors.New("no empty line ends the header (RFC 3261 §7)")
	case len(data) > limit:
		return h.message, errTooLarge
	case h.length > int64(len(body)):
		return h.message, fmt.Errorf("the body has %d bytes, but Content-Length says %d", len(body), h.length)
	case h.length >= 0:
		body = body[:h.length]
	}
	return h.message, setBody(h.message, bytes.Clone(body), limit)
}

// A reading is what was taken from a stream.
type reading struct {
	message sip.Message
	err     error // why the message cannot be served
	// skip is how many bytes lie before the next message, or -1 if its start
	// cannot be found.
	skip int64
}

// readMessage takes the next message from a stream. Memory grows with the bytes
// that have arrived, never with what Content-Length promises.
func readMessage(r *bufio.Reader, limit int) reading {
	text := make([]byte, 0, 1024)
	for !bytes.HasSuffix(text, endOfHead) {
		line, err := r.ReadSlice('\n')
		if err != nil && !errors.Is(err, bufio.ErrBufferFull) {
			return reading{err: fmt.Errorf("the header never ended: %w", err), skip: -1}
		}
		text = append(text, line...)
		if len(text) > min(maxHeader, limit) {
			return reading{err: errTooLarge, skip: -1}
		}
	}
	h := parseHead(text)
	switch {
	case h.length < 0:
		return reading{h.message, cmp.Or(h.err, errors.New("a message on a stream needs Content-Length (RFC 3261 §18.3)")), -1}
	case h.err != nil:
		return reading{h.message, h.err, h.length}
	case h.length > max(maxSkipped, int64(limit)):
		return reading{h.message, errTooLarge, -1}
	case h.length > int64(limit-len(text)):
		return reading{h.message, errTooLarge, h.length}
	case h.length == 0:
		return reading{message: h.message}
	}
	body := bytes.NewBuffer(make([]byte, 0, min(h.length, 8<<10)+bytes.MinRead))
	if _, err := io.CopyN(body, r, h.length); err != nil {
		return reading{err: fmt.Errorf("the body ended before its Content-Length: %w", err), skip: -1}
	}
	return reading{message: h.message, err: setBody(h.message, body.Bytes(), limit)}
}

// setBody undoes the body's Content-Encoding (RFC 3261 §20.12), and takes that
// field out.
func setBody(m sip.Message, body []byte, limit int) (err error) {
	const maxEncodings = 2
	if len(body) == 0 {
		return nil
	}
	encodings := Values(m, "Content-Encoding")
	if len(encodings) > maxEncodings {
		return errEncoding
	}
	for _, encoding := range slices.Backward(encodings) {
		body, err = decode(strings.ToLower(encoding), body, limit)
		if err != nil {
			return err
		}
	}
	Remove(m, "Content-Encoding")
	m.SetBody(body)
	return nil
}

func decode(encoding string, body []byte, limit int) ([]byte, error) {
	var r io.Reader
	var err error
	switch encoding {
	case "identity":
		return body, nil
	case "gzip", "x-gzip":
		r, err = gzip.NewReader(bytes.NewReader(body))
	case "deflate":
		r, err = zlib.NewReader(bytes.NewReader(body))
		if err != nil {
			r, err = flate.NewReader(bytes.NewReader(body)), nil // some stacks leave out the zlib wrapper
		}
	default:
		return nil, errEncoding
	}
	if err == nil {
		body, err = io.ReadAll(io.LimitReader(r, int64(limit)+1))
	}
	if err != nil {
		return nil, fmt.Errorf("the body is not %s, as its Content-Encoding says: %w", encoding, err)
	}
	if len(body) > limit {
		return nil, fmt.Errorf("%w once its %s encoding is undone", errTooLarge, encoding)
	}
	return body, nil
}

// marshal refuses a message in which a value would break out of its line.
func marshal(m sip.Message) ([]byte, error) {
	head := fields(m)
	b := bytes.NewBuffer(make([]byte, 0, 64*len(head)+len(m.Body())))
	m.StringWrite(b)
	data := b.Bytes()
	lines := data[:len(data)-len(m.Body())]
	if want := len(head) + 2; bytes.Count(lines, []byte("\n")) != want || bytes.Count(lines, []byte("\r")) != want {
		return nil, errors.New("a SIP header field or URI holds a line break")
	}
	return data, nil
}
