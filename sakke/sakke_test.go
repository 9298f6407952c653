package sakke

import (
	"bytes"
	"encoding/binary"
	"math/big"
	"slices"
	"sync"
	"testing"

	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/sakke/internal/curve"
	"github.com/mcxcore/mcxcore/sakke/internal/reference"
)

var rfc = reference.SAKKE

func equal(t *testing.T, name string, got, want []byte) {
	t.Helper()
	if !bytes.Equal(got, want) {
		t.Errorf("%s = %x, want %x", name, got, want)
	}
}

func rfcMaster() *MasterKey { return must.Get(NewMasterKey(rfc("z"))) }
func rfcData() []byte       { return slices.Concat(rfc("R"), rfc("H")) }

func TestRFC6508(t *testing.T) {
	equal(t, "Z", rfcMaster().PublicKey().Bytes(), rfc("Z"))
	equal(t, "RSK", must.Get(rfcMaster().Issue(rfc("id"))).Bytes(), rfc("rsk"))

	public := must.Get(NewPublicKey(rfc("Z")))
	equal(t, "r", hashToScalar(rfc("ssv"), rfc("id")).Bytes(), rfc("r"))
	equal(t, "encapsulated data", must.Get(public.Encapsulate(rfc("id"), rfc("ssv"))), rfcData())

	receiver := must.Get(NewReceiverKey(public, rfc("id"), rfc("rsk")))
	if err := receiver.Validate(); err != nil {
		t.Error(err)
	}
	equal(t, "SSV", must.Get(receiver.Decapsulate(rfcData())), rfc("ssv"))
}

func TestEncapsulateAllEqualsOneCallForEach(t *testing.T) {
	public := rfcMaster().PublicKey()
	ids := [][]byte{[]byte("bob"), rfc("id"), {0}, []byte("bob")}
	for n := range len(ids) + 1 {
		all := must.Get(public.EncapsulateAll(ids[:n], rfc("ssv")))
		if len(all) != n {
			t.Fatalf("%d results for %d identifiers", len(all), n)
		}
		for i, data := range all {
			equal(t, "data", data, must.Get(public.Encapsulate(ids[i], rfc("ssv"))))
		}
	}
}

func TestMasterKeySurvivesExport(t *testing.T) {
	master := GenerateMasterKey()
	if !must.Get(NewMasterKey(master.Bytes())).PublicKey().Equal(master.PublicKey()) {
		t.Error("the imported key differs")
	}
	if GenerateMasterKey().PublicKey().Equal(master.PublicKey()) {
		t.Error("two generated keys are equal")
	}
}

// counterWhere returns the first of 1, 2, 3… in 16 octets that satisfies found.
func counterWhere(found func([]byte) bool) []byte {
	for n := uint64(1); ; n++ {
		b := binary.BigEndian.AppendUint64(make([]byte, 8), n)
		if found(b) {
			return b
		}
	}
}

// Each value here starts with a zero octet, which a variable-width encoding
// would drop; so do the identifiers and secrets.
func TestLeadingZeros(t *testing.T) {
	master := rfcMaster()
	public := master.PublicKey()
	z := &reference.Point{X: reference.Int(rfc("Z")[1:129]), Y: reference.Int(rfc("Z")[129:])}
	id := counterWhere(func(id []byte) bool { return must.Get(master.Issue(id)).Bytes()[1] == 0 })
	receiver := must.Get(NewReceiverKey(public, id, must.Get(master.Issue(id)).Bytes()))
	if err := receiver.Validate(); err != nil {
		t.Fatal(err)
	}
	for name, found := range map[string]func([]byte) bool{
		"r":   func(s []byte) bool { return hashToScalar(s, id).Bytes()[0] == 0 },
		"g^r": func(s []byte) bool { return curve.PowG(hashToScalar(s, id).Recode()).Bytes()[0] == 0 },
		"R": func(s []byte) bool {
			data := must.Get(public.Encapsulate(id, s))
			return data[1] == 0 || data[129] == 0
		},
	} {
		secret := counterWhere(found)
		r := reference.Int(hashToScalar(secret, id).Bytes())
		point := reference.Generator.Mul(reference.Int(id)).Add(z).Mul(r)
		want := append(point.Bytes(), mask(secret, reference.Bytes(reference.Pow(reference.G, r)))...)
		equal(t, "data with a short "+name, must.Get(public.Encapsulate(id, secret)), want)
		equal(t, "secret with a short "+name, must.Get(receiver.Decapsulate(want)), secret)
	}
}

// shifted returns an encoded point plus one of order 4.
func shifted(point []byte) []byte {
	p := &reference.Point{X: reference.Int(point[1:129]), Y: reference.Int(point[129:])}
	return p.Add(reference.Torsion()).Bytes()
}

func TestRefusals(t *testing.T) {
	master, id := rfcMaster(), rfc("id")
	public := master.PublicKey()
	receiver := must.Get(master.Issue(id))
	minusZ := new(big.Int).Sub(reference.Q, reference.Int(rfc("z"))).Bytes()
	flipped := func(i int) []byte {
		data := rfcData()
		data[i] ^= 1
		return data
	}
	for name, err := range map[string]error{
		"empty master secret":     must.Err(NewMasterKey(nil)),
		"master secret 1":         must.Err(NewMasterKey([]byte{1})),
		"master secret q":         must.Err(NewMasterKey(rfc("q"))),
		"public key at infinity":  must.Err(NewPublicKey([]byte{0})),
		"public key of order 4":   must.Err(NewPublicKey(reference.Torsion().Bytes())),
		"public key of order 4q":  must.Err(NewPublicKey(shifted(rfc("Z")))),
		"empty identifier":        must.Err(master.Issue(nil)),
		"long identifier":         must.Err(public.Encapsulate(bytes.Repeat([]byte{1}, 129), rfc("ssv"))),
		"issue to -z":             must.Err(master.Issue(minusZ)),
		"encapsulate to -z":       must.Err(public.Encapsulate(minusZ, rfc("ssv"))),
		"-z among others":         must.Err(public.EncapsulateAll([][]byte{id, minusZ}, rfc("ssv"))),
		"short secret":            must.Err(public.Encapsulate(id, make([]byte, 15))),
		"short RSK":               must.Err(NewReceiverKey(public, id, rfc("rsk")[1:])),
		"RSK of order 4q":         must.Get(NewReceiverKey(public, id, shifted(rfc("rsk")))).Validate(),
		"RSK of another user":     must.Get(NewReceiverKey(public, []byte("bob"), rfc("rsk"))).Validate(),
		"RSK of another domain":   must.Get(NewReceiverKey(GenerateMasterKey().PublicKey(), id, rfc("rsk"))).Validate(),
		"data for another user":   must.Err(must.Get(master.Issue([]byte("bob"))).Decapsulate(rfcData())),
		"short data":              must.Err(receiver.Decapsulate(rfc("R"))),
		"R off the curve":         must.Err(receiver.Decapsulate(flipped(5))),
		"R of order 4":            must.Err(receiver.Decapsulate(append(reference.Torsion().Bytes(), rfc("H")...))),
		"R of order 4q":           must.Err(receiver.Decapsulate(append(shifted(rfc("R")), rfc("H")...))),
		"a changed masked secret": must.Err(receiver.Decapsulate(flipped(EncapsulationSize - 1))),
	} {
		if err == nil {
			t.Errorf("%s was accepted", name)
		}
	}
}

func TestTablesAreSharedAndBounded(t *testing.T) {
	if testing.Short() {
		t.Skip("it builds 34 tables")
	}
	first := rfcMaster().PublicKey()
	var wg sync.WaitGroup
	built := make([]*curve.Table, 4)
	tables.Purge()
	for i := range built {
		wg.Go(func() { built[i] = must.Get(NewPublicKey(rfc("Z"))).table() })
	}
	wg.Wait()
	if len(slices.Compact(built)) != 1 {
		t.Error("equal keys built more than one table")
	}
	for range maxTables {
		GenerateMasterKey().PublicKey().table()
	}
	if tables.Len() != maxTables || tables.Contains(first.point) {
		t.Errorf("%d tables are held, want the last %d", tables.Len(), maxTables)
	}
	equal(t, "data after eviction", must.Get(first.Encapsulate(rfc("id"), rfc("ssv"))), rfcData())
}

func FuzzDecapsulate(f *testing.F) {
	receiver := must.Get(rfcMaster().Issue(rfc("id")))
	f.Add(rfcData())
	f.Add(slices.Concat(rfc("Z"), rfc("H")))
	f.Fuzz(func(t *testing.T, data []byte) {
		secret, err := receiver.Decapsulate(data)
		if err == nil {
			equal(t, "accepted data", data, must.Get(receiver.public.Encapsulate(rfc("id"), secret)))
		}
	})
}
