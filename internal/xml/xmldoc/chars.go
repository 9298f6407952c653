package xmldoc

import (
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"
)

// Classes of ASCII bytes. Other bytes are in none, and take the slow paths.
const (
	nameStart = 1 << iota // the colon is handled apart
	namePart
	white
	plainText  // stands for itself in character data
	plainValue // stands for itself in an attribute value
)

var class = func() (t [256]uint8) {
	for c := byte(' '); c < utf8.RuneSelf; c++ {
		switch {
		case c|0x20 >= 'a' && c|0x20 <= 'z', c == '_':
			t[c] = nameStart | namePart
		case c >= '0' && c <= '9', c == '-', c == '.':
			t[c] = namePart
		}
		if strings.IndexByte("<&]", c) < 0 {
			t[c] |= plainText
		}
		if strings.IndexByte(`<&"'`, c) < 0 {
			t[c] |= plainValue
		}
	}
	for _, c := range []byte(whiteSpace) {
		t[c] |= white | plainText
	}
	return t
}()

const whiteSpace = " \t\r\n"

// skip returns the offset of the first byte from i on that is not in mask.
func skip(s string, i int, mask uint8) int {
	for uint(i) < uint(len(s)) && class[s[i]]&mask != 0 {
		i++
	}
	return i
}

// isChar implements XML 1.0 production 2.
func isChar(r rune) bool {
	return r >= 0x20 && r <= 0xD7FF || r == '\t' || r == '\n' || r == '\r' ||
		r >= 0xE000 && r <= 0xFFFD || r >= 0x10000 && r <= 0x10FFFF
}

// isNameStart implements XML 1.0 production 4, without the colon.
func isNameStart(r rune) bool {
	if r < utf8.RuneSelf {
		return class[r]&nameStart != 0
	}
	return slices.ContainsFunc(nameStartRanges, func(span [2]rune) bool { return r >= span[0] && r <= span[1] })
}

var nameStartRanges = [][2]rune{
	{0xC0, 0xD6}, {0xD8, 0xF6}, {0xF8, 0x2FF}, {0x370, 0x37D}, {0x37F, 0x1FFF}, {0x200C, 0x200D},
	{0x2070, 0x218F}, {0x2C00, 0x2FEF}, {0x3001, 0xD7FF}, {0xF900, 0xFDCF}, {0xFDF0, 0xFFFD}, {0x10000, 0xEFFFF},
}

// isNamePart implements XML 1.0 production 4a, without the colon.
func isNamePart(r rune) bool {
	if r < utf8.RuneSelf {
		return class[r]&namePart != 0
	}
	return isNameStart(r) || r == 0xB7 || r >= 0x300 && r <= 0x36F || r == 0x203F || r == 0x2040
}

// ncNameEnd returns the end of the colon-free name at i, or i if there is none.
func ncNameEnd(s string, i int) int {
	if i < len(s) && class[s[i]]&nameStart != 0 {
		end := skip(s, i+1, namePart)
		if end == len(s) || s[end] < utf8.RuneSelf {
			return end
		}
	}
	for allowed := isNameStart; i < len(s); allowed = isNamePart {
		r, size := utf8.DecodeRuneInString(s[i:])
		if !allowed(r) || r == utf8.RuneError && size == 1 {
			break
		}
		i += size
	}
	return i
}

// IsNCName reports whether s is an XML name without a colon.
func IsNCName(s string) bool { return s != "" && ncNameEnd(s, 0) == len(s) }

// reference reads the reference that s begins with, and returns its character
// and length. The length is 0 unless it is a predefined entity or a legal
// character reference.
func reference(s string) (r rune, size int) {
	end := strings.IndexByte(s, ';')
	if end < 2 {
		return 0, 0
	}
	name := s[1:end]
	switch name {
	case "lt":
		r = '<'
	case "gt":
		r = '>'
	case "amp":
		r = '&'
	case "quot":
		r = '"'
	case "apos":
		r = '\''
	default:
		r = characterNumber(name)
	}
	if !isChar(r) {
		return 0, 0
	}
	return r, end + 1
}

// characterNumber reads "#10" or "#xA", and returns 0 for anything else.
func characterNumber(s string) rune {
	digits, ok := strings.CutPrefix(s, "#")
	base := 10
	if hex, isHex := strings.CutPrefix(digits, "x"); isHex {
		digits, base = hex, 16
	}
	n, err := strconv.ParseUint(digits, base, 21)
	if !ok || err != nil {
		return 0
	}
	return rune(n)
}
