package reference

import (
	"bytes"
	"testing"
)

func TestReferenceReproducesTheRFC(t *testing.T) {
	got := Generator.Mul(Int(SAKKE("z"))).Bytes()
	if !bytes.Equal(got, SAKKE("Z")) {
		t.Errorf("[z]P = %x", got)
	}
	g := Pair(Generator, Generator)
	if g.Cmp(G) != 0 {
		t.Errorf("⟨P, P⟩ = %x", g)
	}
	power := Pow(G, Int(SAKKE("r")))
	if power.Cmp(Int(SAKKE("g_pow_r"))) != 0 {
		t.Errorf("g^r = %x", power)
	}
}
