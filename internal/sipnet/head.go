package sipnet

import (
	"bytes"
	"cmp"
	"errors"
	"math"
	"strconv"
	"strings"

	"github.com/emiago/sipgo/sip"
)

// No error of this file quotes the message, since any line may hold a token.
var (
	errStartLine = errors.New("the first line is neither a SIP/2.0 request line nor a status line (RFC 3261 §7.1)")
	errLength    = errors.New("Content-Length is not one number (RFC 3261 §20.14)")
)

// longNames expands the compact names of RFC 3261 §7.3.3 and its extensions.
var longNames = map[string]string{
	"a": "Accept-Contact", "c": "Content-Type", "e": "Content-Encoding", "f": "From", "i": "Call-ID", "k": "Supported",
	"l": "Content-Length", "m": "Contact", "o": "Event", "t": "To", "u": "Allow-Events", "v": "Via",
}

// usualSpellings are the names that sipgo looks up by their exact spelling.
var usualSpellings = []string{"Via", "From", "To", "Call-ID", "CSeq", "Contact", "Event", "Content-Type", "Content-Length"}

// A head is a message without its body.
type head struct {
	message sip.Message // nil if the start line is unreadable
	length  int64       // of the body; -1 if Content-Length is missing or unreadable
	err     error       // the first fault
}

// parseHead reads a start line and header fields, and goes on after a fault so
// that the message can be answered and skipped. Fields stay the text that was
// received: a dialog has to repeat From, To, Via and Record-Route exactly.
func parseHead(data []byte) head {
	first, rest, _ := strings.Cut(string(bytes.TrimLeft(data, "\r\n")), "\r\n")
	h := head{length: -1}
	h.message, h.err = parseStartLine(first)
	for rest != "" {
		var line string
		line, rest = cutField(rest)
		if line == "" {
			continue
		}
		err := h.addField(line)
		if errors.Is(err, errLength) {
			return head{message: h.message, length: -1, err: err}
		}
		h.err = cmp.Or(h.err, err)
	}
	return h
}

func parseStartLine(line string) (sip.Message, error) {
	const version = "SIP/2.0"
	first, rest, _ := strings.Cut(line, " ")
	second, third, _ := strings.Cut(rest, " ")
	if strings.EqualFold(first, version) {
		status, err := strconv.Atoi(second)
		if err != nil || status < 100 || status > 699 || strings.ContainsAny(third, "\r\n") {
			return nil, errStartLine
		}
		return sip.NewResponse(status, third), nil
	}
	if !isToken(first) || !strings.EqualFold(strings.TrimRight(third, " "), version) {
		return nil, errStartLine
	}
	uri, err := ParseURI(second)
	if err != nil {
		uri, err = sip.Uri{Host: "invalid"}, errors.New("the Request-URI is malformed (RFC 3261 §25.1)")
	}
	return sip.NewRequest(sip.RequestMethod(strings.ToUpper(first)), uri), err
}

func isToken(s string) bool { return s != "" && consistsOf(s, "-.!%*_+`'~") }

// cutField cuts off one header field, and joins its folded lines.
func cutField(text string) (field, rest string) {
	field, rest, _ = strings.Cut(text, "\r\n")
	if !isFolded(rest) {
		return field, rest
	}
	lines := []string{strings.TrimRight(field, " \t")}
	for isFolded(rest) {
		field, rest, _ = strings.Cut(rest, "\r\n")
		lines = append(lines, strings.Trim(field, " \t"))
	}
	return strings.Join(lines, " "), rest
}

func isFolded(text string) bool { return text != "" && (text[0] == ' ' || text[0] == '\t') }

func (h *head) addField(line string) error {
	name, value, found := strings.Cut(line, ":")
	name, value = spell(strings.TrimRight(name, " \t")), strings.Trim(value, " \t")
	switch {
	case !found || !isToken(name):
		return errors.New("a header field has no name and colon (RFC 3261 §7.3.1)")
	case strings.ContainsAny(value, "\r\n"):
		return errors.New("a header field holds a bare line feed or carriage return")
	case name == "Content-Length":
		return h.setLength(value)
	case h.message == nil:
		return nil
	case name == "CSeq":
		return h.addCSeq(value)
	}
	// A copy, so that a field which is kept does not keep the whole head alive.
	Add(h.message, name, strings.Clone(value))
	return nil
}

func spell(name string) string {
	if len(name) == 1 {
		return cmp.Or(longNames[strings.ToLower(name)], name)
	}
	for _, usual := range usualSpellings {
		if isAny(name, usual) {
			return usual
		}
	}
	return name
}

func (h *head) setLength(value string) error {
	length, err := strconv.ParseUint(value, 10, 32)
	if err != nil || h.length >= 0 && h.length != int64(length) {
		return errLength
	}
	if h.message != nil && h.length < 0 {
		h.message.AppendHeader(new(sip.ContentLengthHeader(length)))
	}
	h.length = int64(length)
	return nil
}

func (h *head) addCSeq(value string) error {
	words := strings.Fields(value)
	if len(words) == 2 {
		number, err := strconv.ParseUint(words[0], 10, 32)
		if err == nil && number <= math.MaxInt32 {
			h.message.AppendHeader(&sip.CSeqHeader{SeqNo: uint32(number), MethodName: sip.RequestMethod(strings.Clone(words[1]))})
			return nil
		}
	}
	Add(h.message, "CSeq", value)
	return errors.New("CSeq is not a number below 2147483648 and a method (RFC 3261 §8.1.1.5)")
}
