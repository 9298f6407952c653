package field

// A Backend is one implementation of the arithmetic.
type Backend int

// Each back end needs what those before it need.
const (
	Portable Backend = iota // Go alone
	MULX                    // amd64 with BMI2, ADX and AVX2
	IFMA                    // also AVX-512 F, VL and IFMA
)

func (b Backend) String() string { return [...]string{"portable", "MULX", "IFMA"}[b] }

var backend = Best()

// Use changes the back end, for a test. It must be [Best] or one before that.
// Elements keep their meaning, but vectors and blocks made earlier lose theirs.
func Use(b Backend) { backend = b }
