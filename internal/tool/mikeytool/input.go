package mikeytool

import (
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"
)

// maxInput leaves room for a whole SIP message around the I_MESSAGE.
const maxInput = 1 << 20

// Load returns message number index, from 1, of the input that argument names.
// If there are others it says so on remarks.
func Load(argument string, index int, stdin io.Reader, remarks io.Writer) ([]byte, error) {
	input, err := read(argument, stdin)
	if err != nil {
		return nil, err
	}
	messages, err := decode(input)
	if err != nil {
		return nil, err
	}
	if index < 1 || index > len(messages) {
		return nil, fmt.Errorf("there is no message %d: the input holds %d", index, len(messages))
	}
	if len(messages) > 1 {
		fmt.Fprintf(remarks, "This is message %d of %d; --index picks another.\n", index, len(messages))
	}
	return messages[index-1], nil
}

// LoadOctets returns what an argument gives in hex or base64, or what the file
// that it names holds: hex or base64, or else any octets. "" and "-" are
// standard input.
func LoadOctets(argument string, stdin io.Reader) ([]byte, error) {
	const shortest = 100 // characters; a signature and SAKKE data have more, and most paths fewer
	input := []byte(argument)
	_, err := os.Stat(argument)
	if err == nil || len(argument) < shortest {
		input, err = ReadFile(argument, stdin)
		if err != nil {
			return nil, err
		}
	}
	if !utf8.Valid(input) {
		return input, nil
	}
	octets, err := decodeText(string(input))
	if err != nil {
		return nil, errors.New("the input is empty, or neither hex nor base64")
	}
	return octets, nil
}

// ReadFile returns the octets of a file, or of standard input for "" or "-".
func ReadFile(path string, stdin io.Reader) ([]byte, error) {
	if path != "" && path != "-" {
		f, err := os.Open(path)
		if err != nil {
			return nil, err
		}
		defer f.Close()
		stdin = f
	}
	input, err := io.ReadAll(io.LimitReader(stdin, maxInput+1))
	if len(input) > maxInput {
		return nil, fmt.Errorf("the input is longer than %d octets", maxInput)
	}
	return input, err
}

// read returns the input that an argument names: standard input for "" or "-",
// a file if there is one of that name, and otherwise the argument itself.
func read(argument string, stdin io.Reader) ([]byte, error) {
	_, err := os.Stat(argument)
	if err != nil && argument != "" && argument != "-" && !isMissingFile(argument) {
		return []byte(argument), nil
	}
	return ReadFile(argument, stdin)
}

// isMissingFile guesses whether an argument was meant as a path. Many a path is
// good base64, but is shorter than a message and does not start like one.
func isMissingFile(argument string) bool {
	const longestPath = 255
	messages, err := decode([]byte(argument))
	return len(argument) <= longestPath && (err != nil || messages[0][0] != version)
}

// version is the first octet of a message, and of no text.
const version = 1

// carrier finds messages in an SDP attribute (RFC 4567 3.1) or a GKTP element
// (TS 24.481 7.7).
var carrier = regexp.MustCompile(`(?i:key-mgmt:\s*mikey)[ \t]+([\w+/=-]+)|<(?:[\w.-]+:)?GKTP(?:\s[^>]*)?>\s*([[:xdigit:]][[:xdigit:]\s]*)<`)

// decode returns the messages in input: one in binary, hex or base64, or any
// number in SDP or in a GKTP document. There is at least one.
func decode(input []byte) ([][]byte, error) {
	if len(input) > 0 && input[0] == version {
		return [][]byte{input}, nil
	}
	texts := []string{string(input)}
	found := carrier.FindAllSubmatch(input, -1)
	if found != nil {
		texts = nil
		for _, match := range found {
			texts = append(texts, string(match[1])+string(match[2]))
		}
	}
	messages := make([][]byte, len(texts))
	for i, text := range texts {
		message, err := decodeText(text)
		if err != nil {
			return nil, err
		}
		messages[i] = message
	}
	return messages, nil
}

func decodeText(text string) ([]byte, error) {
	text = strings.TrimPrefix(strings.TrimSpace(strings.TrimPrefix(text, "\uFEFF")), "mikey ")
	text = strings.Join(strings.Fields(text), "")
	if text == "" {
		return nil, errors.New("the input is empty")
	}
	digits := strings.NewReplacer("0x", "", ":", "", ",", "").Replace(text)
	if digits != "" && !strings.ContainsFunc(digits, func(r rune) bool { return !unicode.Is(unicode.ASCII_Hex_Digit, r) }) {
		message, err := hex.DecodeString(digits)
		if err != nil {
			return nil, fmt.Errorf("the input has an odd number of hex digits, %d", len(digits))
		}
		return message, nil
	}
	text = strings.NewReplacer("-", "+", "_", "/").Replace(strings.TrimRight(text, "="))
	message, err := base64.RawStdEncoding.DecodeString(text)
	if err != nil || len(message) == 0 {
		return nil, errors.New("the input is not a message in hex, base64 or binary, nor has it an a=key-mgmt:mikey line or a GKTP element")
	}
	return message, nil
}

// Encode returns a message as "hex", "base64" or "sdp", each in one line, or
// else as it is.
func Encode(message []byte, format string) []byte {
	switch format {
	case "hex":
		return fmt.Appendf(nil, "%x\n", message)
	case "base64":
		return append(base64.StdEncoding.AppendEncode(nil, message), '\n')
	case "sdp":
		return append([]byte("a=key-mgmt:mikey "), Encode(message, "base64")...)
	default:
		return message
	}
}
