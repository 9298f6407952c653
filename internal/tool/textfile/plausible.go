package textfile

import (
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
)

// alphabets holds, for each language that is written in Windows-1252, its
// letters beyond ASCII. One word does not mix the letters of two.
var alphabets = []string{
	"àâæçéèêëîïôœùûüÿ", // French
	"äöüßé",            // German
	"áéíóúüñ",          // Spanish, Irish
	"áâãàçéêíóôõúü",    // Portuguese
	"àçèéíïòóúüìù",     // Catalan, Italian
	"áéèëíïóöúü",       // Dutch
	"æøåäöéèêóòôü",     // Danish, Norwegian, Swedish
	"áéíóúýðþæö",       // Icelandic
	"äöõü",             // Finnish, Estonian
}

var (
	word = regexp.MustCompile(`\pL+`)
	// innerSymbol finds what is no letter next to one. Only quotes, dashes and a
	// few signs stand there in real text.
	innerSymbol = regexp.MustCompile(`\pL[^\pL\x00-\x7F‘’´–—·…\x{A0}\x{AD}]\pL` +
		`|[^\pL\x00-\x7F‘’‚“”„«»´–—·…¿¡°\x{A0}\x{AD}]\pL` +
		`|\pL[^\pL\x00-\x7F‘’“”«»´–—·…®™°²\x{A0}\x{AD}]`)
	// oddSpelling finds Western letters where no Western language puts them, but
	// where Central European ones put the letters that have the same codes.
	oddSpelling = regexp.MustCompile(`\p{Ll}[ŠŒŽŸÀ-Þ]|[ìùºª]\pL|ñ[b-df-hj-np-tv-xz]|œ([^uilt]|$)|[aeiou]æ|[ƒˆµ]`)
)

// Plausible reports whether a name that was read as Windows-1252 could have been
// written in it. It tells "Müller" from "Wa³êsa", but cannot catch every wrong
// guess: the Czech "Čapek" becomes "Èapek".
func Plausible(name string) bool {
	if innerSymbol.MatchString(name) || oddSpelling.MatchString(name) {
		return false
	}
	for _, w := range word.FindAllString(strings.ToLower(name), -1) {
		accented := strings.Map(keepAccented, w)
		inAlphabet := func(alphabet string) bool { return strings.Trim(accented, alphabet+"šžºª") == "" }
		if !slices.ContainsFunc(alphabets, inAlphabet) || accented == w && utf8.RuneCountInString(w) > 2 {
			return false
		}
	}
	return true
}

func keepAccented(r rune) rune {
	if r < utf8.RuneSelf {
		return -1
	}
	return r
}

// Reread returns a code page in which a name that is not Plausible reads as
// words, and how it reads there. It returns empty strings if it finds none.
func Reread(name string) (codePage, reading string) {
	raw, err := charmap.Windows1252.NewEncoder().String(name)
	if err != nil {
		return "", ""
	}
	for _, codePage := range []string{"windows-1250", "windows-1251", "windows-1254", "windows-1257", "iso-8859-2", "cp850", "macintosh"} {
		enc, _ := lookUpEncoding(codePage)
		reading, err := enc.NewDecoder().String(raw)
		if err == nil && reading != name && readsAsWords(reading) {
			return codePage, reading
		}
	}
	return "", ""
}

var capitalWithin = regexp.MustCompile(`\p{Ll}[^\P{Lu}A-Z]`)

func readsAsWords(text string) bool {
	if innerSymbol.MatchString(text) || capitalWithin.MatchString(text) {
		return false
	}
	// A Latin word has some ASCII letter, and a word of another script has none.
	return !slices.ContainsFunc(word.FindAllString(text, -1), func(w string) bool {
		hasASCII := strings.Map(keepAccented, w) != w
		return strings.ContainsFunc(w, func(r rune) bool { return unicode.Is(unicode.Latin, r) != hasASCII })
	})
}
