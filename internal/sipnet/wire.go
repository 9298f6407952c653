package sipnet

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"strings"

	"github.com/emiago/sipgo/sip"
)

const (
	maxDatagram = 65535
	// maxHeader bounds the start line and header fields of one message.
	maxHeader = 64 << 10
)

var errTooLarge = errors.New("the message is too large")

// parser leaves most header fields as the text that was received: a dialog has
// to repeat From, To, Via and Record-Route exactly, and sipgo's typed forms drop
// parts of them. Compact names (RFC 3261 §7.3.3) are expanded.
var parser = func() *sip.Parser {
	typed := sip.DefaultHeadersParser()
	parsers := sip.HeadersParser{"cseq": typed["cseq"], "content-length": typed["content-length"], "l": typed["l"]}
	for short, long := range map[string]string{
		"c": "Content-Type", "e": "Content-Encoding", "f": "From", "i": "Call-ID", "k": "Supported",
		"m": "Contact", "o": "Event", "t": "To", "u": "Allow-Events", "v": "Via",
	} {
		text := func(_ []byte, value string) (sip.Header, error) { return sip.NewHeader(long, value), nil }
		parsers[short], parsers[strings.ToLower(long)] = text, text // sipgo asks for some by their long name
	}
	p := sip.NewParser(sip.WithHeadersParsers(parsers))
	p.MaxMessageLength = math.MaxInt32
	return p
}()

// parseHead parses a start line and header fields and returns their length.
// Along with an error it returns as much of the message as it could read.
func parseHead(data []byte) (sip.Message, int, error) {
	m, n, err := parser.ParseHeaders(data, true)
	if err != nil {
		// sipgo's error quotes the input, which may hold a token.
		return m, n, errors.New("the start line or a header field is malformed")
	}
	for _, h := range fields(m) {
		if strings.Contains(h.Value(), "\n") {
			return nil, n, errors.New("a header field holds a bare line feed")
		}
	}
	return m, n, nil
}

// parseDatagram parses one message and keeps no reference to data.
func parseDatagram(data []byte, limit int) (sip.Message, error) {
	m, n, err := parseHead(data)
	if err != nil {
		return m, err
	}
	if len(data) > limit {
		return m, errTooLarge
	}
	body := data[n:]
	if length := m.ContentLength(); length != nil {
		if uint64(*length) > uint64(len(body)) {
			return m, fmt.Errorf("the body has %d bytes, but Content-Length says %d", len(body), *length)
		}
		body = body[:*length]
	}
	if len(body) > 0 {
		m.SetBody(bytes.Clone(body))
	}
	return m, nil
}

// readMessage takes the next message from a stream. Memory grows with the bytes
// that have arrived, never with what Content-Length promises.
func readMessage(r *bufio.Reader, limit int) (sip.Message, error) {
	head := make([]byte, 0, 1024)
	for !bytes.HasSuffix(head, []byte("\r\n\r\n")) {
		line, err := r.ReadSlice('\n')
		if err != nil && !errors.Is(err, bufio.ErrBufferFull) {
			return nil, err
		}
		if head = append(head, line...); len(head) > min(maxHeader, limit) {
			return nil, errTooLarge
		}
	}
	m, _, err := parseHead(head)
	if err != nil {
		return m, err
	}
	length := m.ContentLength()
	switch {
	case length == nil:
		return m, errors.New("a message on a stream needs Content-Length (RFC 3261 §18.3)")
	case int64(*length) > int64(limit-len(head)):
		return m, errTooLarge
	case *length == 0:
		return m, nil
	}
	body := bytes.NewBuffer(make([]byte, 0, min(*length, 8<<10)+bytes.MinRead))
	if _, err := io.CopyN(body, r, int64(*length)); err != nil {
		return nil, err
	}
	m.SetBody(body.Bytes())
	return m, nil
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
