package dialect

import "testing"

func TestOnlyPresetsAreAccepted(t *testing.T) {
	for _, name := range append(Names(), Default) {
		if err := name.Check(); err != nil {
			t.Error(err)
		}
	}
	if Name("Strict").Check() == nil {
		t.Error("a misspelt preset passes")
	}
}

func TestNothingIsWeakenedWithoutAPreset(t *testing.T) {
	for _, name := range []Name{Default, Strict, "unknown"} {
		if name.Login() != (Login{}) || name.Keys() != (Keys{Envelope: EnvelopeMirror}) || name.Documents() != (Documents{}) {
			t.Errorf("%q turns a switch on", name)
		}
	}
}
