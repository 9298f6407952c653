package field

import (
	"math/big"
	"math/rand/v2"
	"testing"

	"github.com/mcxcore/mcxcore/sakke/internal/reference"
)

func rawBlock(values []*big.Int) Block {
	var entries []Element
	for _, n := range values {
		entries = append(entries, raw(n))
	}
	return NewBlock(entries)
}

func TestLookupFindsEveryEntryInEveryLane(t *testing.T) {
	const size = 128
	values := reference.Samples(reference.P, size)[:size]
	eachBackend(t, func(t *testing.T) {
		block := rawBlock(values)
		for first := range uint64(size) {
			var indexes [Lanes]uint64
			for lane := range indexes {
				indexes[lane] = (first + uint64(lane*lane*5)) % size
			}
			var v Vector
			v.Lookup(block, &indexes)
			for lane, got := range v.Elements() {
				if got != raw(values[indexes[lane]]) {
					t.Fatalf("entry %d in lane %d is %x", indexes[lane], lane, got)
				}
			}
		}
	})
}

// A model is a vector beside what math/big says that its lanes hold.
type model struct {
	Vector
	lanes [Lanes]*big.Int
}

func (z *model) compute(op func(z, x, y *big.Int) *big.Int, x, y *model) {
	for i := range z.lanes {
		n := op(new(big.Int), x.lanes[i], y.lanes[i])
		z.lanes[i] = n.Mod(n, reference.P)
	}
}

// Results are used again as operands, since a back end need not reduce them fully.
func TestVectorProgramsAgreeWithBig(t *testing.T) {
	values := reference.Samples(reference.P, 64)[:64]
	eachBackend(t, func(t *testing.T) {
		random, block := rand.New(rand.NewPCG(1, 2)), rawBlock(values)
		var models [4]model
		for i := range models {
			for lane := range Lanes {
				models[i].lanes[lane] = new(big.Int)
			}
		}
		for step := range 1000 {
			z, x, y := &models[random.IntN(4)], &models[random.IntN(4)], &models[random.IntN(4)]
			op := randomStep(random, values, block, z, x, y)
			for _, m := range []*model{z, x} {
				for lane, got := range m.Elements() {
					if got != raw(m.lanes[lane]) {
						t.Fatalf("step %d, %s: lane %d is %x, want %x", step, op, lane, got, m.lanes[lane])
					}
				}
			}
		}
	})
}

func randomStep(random *rand.Rand, values []*big.Int, block Block, z, x, y *model) string {
	ops := []string{"Add", "Add", "Sub", "Sub", "Mul", "Lookup", "Fill", "Swap", "NegIf"}
	op, mask := ops[random.IntN(len(ops))], random.Uint32N(1<<Lanes)
	switch op {
	case "Add":
		z.Add(&x.Vector, &y.Vector)
		z.compute((*big.Int).Add, x, y)
	case "Sub":
		z.Sub(&x.Vector, &y.Vector)
		z.compute((*big.Int).Sub, x, y)
	case "Mul":
		z.Mul(&x.Vector, &y.Vector)
		z.compute(montgomeryProduct, x, y)
	case "Lookup":
		var indexes [Lanes]uint64
		for lane := range indexes {
			indexes[lane] = random.Uint64N(uint64(len(values)))
			z.lanes[lane] = values[indexes[lane]]
		}
		z.Lookup(block, &indexes)
	case "Fill":
		n := values[random.IntN(len(values))]
		z.Fill(new(raw(n)))
		z.lanes = [Lanes]*big.Int{n, n, n, n, n, n, n, n}
	case "Swap":
		Swap(&z.Vector, &x.Vector, mask)
		for lane := range Lanes {
			if mask>>lane&1 == 1 {
				z.lanes[lane], x.lanes[lane] = x.lanes[lane], z.lanes[lane]
			}
		}
	case "NegIf":
		z.NegIf(mask)
		for lane, n := range z.lanes {
			if mask>>lane&1 == 1 && n.Sign() != 0 {
				z.lanes[lane] = new(big.Int).Sub(reference.P, n)
			}
		}
	}
	return op
}
