package reference

import (
	"bytes"
	"testing"
)

func TestReferenceReproducesTheRFC(t *testing.T) {
	if got := Generator.Mul(Int(SAKKE("z"))).Bytes(); !bytes.Equal(got, SAKKE("Z")) {
		t.Errorf("[z]P = %x", got)
	}
	if got := Pair(Generator, Generator); got.Cmp(G) != 0 {
		t.Errorf("⟨P, P⟩ = %x", got)
	}
	if got := Pow(G, Int(SAKKE("r"))); got.Cmp(Int(SAKKE("g_pow_r"))) != 0 {
		t.Errorf("g^r = %x", got)
	}
}
