package auth

import (
	"strings"
	"testing"
	"time"
)

func TestStateFollowsTheFeed(t *testing.T) {
	now := time.Now()
	s := state{notices: map[topic]Notice{}}
	disabled, session := Notice{Kind: KindDisabled, Name: "a", Serial: 1}, Notice{Kind: KindSession, Name: "s", Serial: 2, Expires: now}
	for i, step := range []struct {
		feed          Feed
		at            time.Time
		changed, held int
	}{
		{Feed{Notices: []Notice{disabled, session}}, now, 2, 2},
		{Feed{Complete: true, Notices: []Notice{disabled, session}}, now, 0, 2},
		{Feed{}, now.Add(time.Second), 1, 1},
		{Feed{Complete: true}, now, 1, 0}, // an IdMS restored from before the notice
		{Feed{Notices: []Notice{{Kind: KindDisabled, Name: "a", Serial: 3, Lifted: true}}}, now, 0, 0},
	} {
		if changed := s.apply(&step.feed, step.at); len(changed) != step.changed || len(s.notices) != step.held {
			t.Errorf("step %d: changed %v, holds %v", i, changed, s.notices)
		}
	}
}

func FuzzAssertedURI(f *testing.F) {
	for _, seed := range []string{`"sip:a@b"`, `"A \"<x>" <sip:a@b>, <tel:1>`, `<sip:a@b`, `"\`} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, name string) {
		if uri := assertedURI(name); !strings.Contains(name, uri) {
			t.Errorf("%q is no part of %q", uri, name)
		}
		quoted := strings.NewReplacer(`\`, `\\`, `"`, `\"`).Replace(name)
		if uri := assertedURI(`"` + quoted + `" <sip:real@x>`); uri != "sip:real@x" {
			t.Errorf("the display name %q passed for %q", name, uri)
		}
	})
}
