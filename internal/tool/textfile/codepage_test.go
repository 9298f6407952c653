package textfile

import (
	"strings"
	"testing"

	"github.com/mcxcore/mcxcore/internal/testutil/must"
)

func savedIn(codePage, text string) []byte {
	return must.Get(must.Get(lookUpEncoding(codePage)).NewEncoder().Bytes([]byte(text)))
}

func TestNamedCodePages(t *testing.T) {
	for name, c := range map[string]struct{ bytes, text string }{
		"windows-1250": {"\xA3ukasz Wa\xB3\xEAsa", "Łukasz Wałęsa"},
		"CP1250":       {"\xA3", "Ł"},
		"1251":         {"\xC8\xE2\xE0\xED", "Иван"},
		"latin-2":      {"\xB1", "ą"},
		"cp852":        {"\x9D", "Ł"},
		"850":          {"M\x81ller", "Müller"},
		"cp932":        {"\x8E\x52\x93\x63", "山田"},
		"MacRoman":     {"Ren\x8E", "René"},
		"utf-8":        {"Zoë", "Zoë"},
	} {
		if got, err := DecodeAs([]byte(c.bytes), name); err != nil || got != (Text{Content: c.text}) {
			t.Errorf("%s: %+v, %v", name, got, err)
		}
	}
	if got, err := DecodeAs([]byte("Wałęsa"), "windows-1250"); err != nil || got != (Text{Content: "Wałęsa", Overruled: true}) {
		t.Errorf("UTF-8 under another name: %+v, %v", got, err)
	}
	for name, want := range map[string]string{"klingon": "unknown encoding", "utf-8": "line 2: the text is not utf-8", "windows-1250": "line 2"} {
		if _, err := DecodeAs([]byte("a\n\x81"), name); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v, want %q", name, err, want)
		}
	}
}

func TestWesternNamesArePlausible(t *testing.T) {
	for name := range strings.SplitSeq("Zoë Müller|François Lefèvre|Ève Lebœuf|Núñez Peña|Mª José|João Conceição|Søren Kjærgaard|"+
		"Þórður Sæþórsson|Jääskeläinen|O’Brien|Niccolò Calì|Gal·la|Straße 3–5|„Löschzug“|Équipe n° 2|ÅSA ÖBERG|Šimon|Fund £5", "|") {
		if !Plausible(name) {
			t.Errorf("%s is refused", name)
		}
	}
}

func TestWrongGuessesAreImplausible(t *testing.T) {
	for codePage, names := range map[string]string{
		"windows-1250": "Łukasz Wałęsa|Paweł|Woźniak|Wiśniewski|Kamiński|Dąbrowski|Żurek|Dvořák|Jiří|Němec|Ştefan",
		"windows-1251": "Яна|Лев",
		"windows-1254": "Çağrı",
		"cp850":        "Jörg",
		"macintosh":    "René",
	} {
		for name := range strings.SplitSeq(names, "|") {
			guess, err := Decode(savedIn(codePage, name))
			if err != nil || Plausible(guess.Content) {
				t.Errorf("%s in %s passes as %q, %v", name, codePage, guess.Content, err)
			}
			if found, reading := Reread(guess.Content); strings.HasPrefix(codePage, "windows-125") && codePage != "windows-1254" && reading != name {
				t.Errorf("%s in %s is read again as %q in %s", name, codePage, reading, found)
			}
		}
	}
}

func FuzzDecodeAs(f *testing.F) {
	f.Add([]byte("\xA3ukasz"), "cp1250")
	f.Add([]byte("\x1b$B;3ED\x1b(B"), "iso-2022-jp")
	f.Fuzz(func(t *testing.T, data []byte, name string) {
		text, err := DecodeAs(data, name)
		if err == nil && strings.ToValidUTF8(text.Content, "") != text.Content {
			t.Errorf("%q is not UTF-8", text.Content)
		}
	})
}
