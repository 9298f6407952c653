package password

import (
	"regexp"
	"strings"
	"testing"
)

// reference is an Argon2id test vector of the algorithm's reference implementation.
const reference = "$argon2id$v=19$m=256,t=2,p=1$c29tZXNhbHQ$nf65EOgLrQMR/uIPnA4rEsF5h7TKyQwu9U1bMCHGi/4"

func TestVerify(t *testing.T) {
	if !Verify(reference, "password") || Verify(reference, "Password") {
		t.Error("the reference vector is misjudged")
	}
	hash := Hash("pässword")
	if !Verify(hash, "pässword") || Verify(hash, "") || Verify("", "") || hash == Hash("pässword") {
		t.Errorf("%s is misjudged, or has no salt", hash)
	}
}

func TestCheckHash(t *testing.T) {
	for _, edit := range [][2]string{
		{"argon2id", "argon2i"}, {"v=19", "v=16"}, {"m=256", "m=4000000"}, {"t=2", "t=0"}, {"p=1", "p=0"},
		{"p=1", "p=1x"}, {"c29tZXNhbHQ", "c29t"}, {"/4", "/4$"}, {"nf65", "nf!5"},
	} {
		if bad := strings.Replace(reference, edit[0], edit[1], 1); CheckHash(bad) == nil {
			t.Errorf("accepted %s", bad)
		}
	}
}

func TestSecrets(t *testing.T) {
	const abc = "sha256:ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad" // FIPS 180
	if HashSecret("abc") != abc || !VerifySecret(abc, "abc") || VerifySecret(abc, "abd") || VerifySecret("", "") {
		t.Error("the hash of abc is misjudged")
	}
	if CheckSecretHash(abc) != nil || CheckSecretHash(abc[7:]) == nil || CheckSecretHash(strings.Replace(abc, "f", "g", 1)) == nil {
		t.Error("a hash's form is misjudged")
	}
	if p := Generate(); !regexp.MustCompile(`^\w{4}-\w{4}-\w{4}$`).MatchString(p) || p == Generate() {
		t.Errorf("generated %q", p)
	}
}

func FuzzParse(f *testing.F) {
	f.Add(reference)
	f.Fuzz(func(t *testing.T, hash string) {
		if d, err := parse(hash); err == nil && (d.memory > maxCost.memory || d.passes < 1 || d.lanes < 1 || len(d.key) < 16) {
			t.Errorf("accepted %+v", d)
		}
	})
}
