package mikeytool

import (
	"bytes"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

var sample = []byte{0x01, 0x1a, 0x05, 0xfb, 0xff}

var spellings = []string{
	string(sample),
	"011a05fbff\n",
	"\uFEFF01 1A 05\r\nFB FF",
	"01:1a:05:fb:ff",
	"0x01, 0x1a, 0x05, 0xfb, 0xff",
	"ARoF+/8=",
	"ARoF\r\n+/8",
	"ARoF-_8",
	"mikey ARoF+/8=",
	"a=key-mgmt:mikey ARoF+/8=",
	"v=0\r\nm=audio 4000 RTP/SAVP 96\r\na=key-mgmt:mikey ARoF+/8=\r\na=sendrecv\r\n",
	`<g:GKTPs><g:GMK-GKTPs><g:GKTP id="1">` + "\n011A05\nFBFF\n</g:GKTP></g:GMK-GKTPs></g:GKTPs>",
}

func TestLoadReadsEverySpellingFromEverywhere(t *testing.T) {
	path := filepath.Join(t.TempDir(), "message")
	for _, text := range spellings {
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		for _, argument := range []string{text, path, "-", ""} {
			got, err := Load(argument, 1, strings.NewReader(text), io.Discard)
			if err != nil || !bytes.Equal(got, sample) {
				t.Errorf("%q by way of %q gave %x, %v", text, argument, got, err)
			}
		}
	}
}

func TestLoadPicksAmongSeveral(t *testing.T) {
	var remarks strings.Builder
	got, err := Load("<GKTP>01</GKTP><GKTP>0102</GKTP>", 2, nil, &remarks)
	if err != nil || !bytes.Equal(got, []byte{1, 2}) || !strings.Contains(remarks.String(), "2 of 2") {
		t.Errorf("got %x, %v and %q", got, err, &remarks)
	}
}

func TestLoadRefuses(t *testing.T) {
	for _, c := range []struct {
		argument, stdin string
		index           int
		want            string
	}{
		{"", " \n", 1, "empty"},
		{"", "011", 1, "odd number"},
		{"", "v=0\r\ns=-", 1, "not a message"},
		{"", strings.Repeat("0", maxInput+2), 1, "longer than"},
		{"", "01", 2, "no message 2"},
		{"message.txt", "", 1, "open message.txt"},
		{"captures/invite", "", 1, "open captures/invite"},
	} {
		if _, err := Load(c.argument, c.index, strings.NewReader(c.stdin), io.Discard); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v, want %q", err, c.want)
		}
	}
}

func FuzzDecode(f *testing.F) {
	for _, text := range spellings {
		f.Add([]byte(text))
	}
	f.Fuzz(func(t *testing.T, input []byte) {
		messages, err := decode(input)
		if err != nil {
			return
		}
		message := append([]byte{0x01, 0x1a}, messages[0]...)
		for _, format := range []string{"hex", "base64", "sdp", "binary"} {
			again, err := decode(Encode(message, format))
			if err != nil || !bytes.Equal(again[0], message) {
				t.Errorf("%x came back from %s as %x, %v", message, format, again, err)
			}
		}
	})
}
