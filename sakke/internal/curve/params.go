package curve

import (
	"encoding/hex"

	"github.com/mcxcore/mcxcore/sakke/internal/field"
)

// Parameter set 1, from RFC 6509 appendix A.
var (
	// order is q, the order of P and of g.
	order = mustDecode("" +
		"265eaec7c2958ff69971846636b4195e905b0338672d20986fa6b8d62cf8068b" +
		"bd02aac9f8bf03c6c8a1cc354c69672c39e46ce7fdf222864d5b49fd2999a9b4" +
		"389b1921cc9ad335144ab173595a07386dabfd2a0c614aa0a9f3cf14870f026a" +
		"a7e535abd5a5c7c7ff38fa08e2615f6c203177c42b1eb3a1d99b601ebfaa17fb")

	generator = Affine{
		x: mustElement("" +
			"53fc09ee332c29ad0a7990053ed9b52a2b1a2fd60aec69c698b2f204b6ff7cbf" +
			"b5edb6c0f6ce2308ab10db9030b09e1043d5f22cdb9dfa55718bd9e7406ce890" +
			"9760af765dd5bccb337c86548b72f2e1a702c3397a60de74a7c1514dba66910d" +
			"d5cfb4cc80728d87ee9163a5b63f73ec80ec46c4967e0979880dc8abeae63895"),
		y: mustElement("" +
			"0a8249063f6009f1f9f1f0533634a135d3e82016029906963d778d821e141178" +
			"f5ea69f4654ec2b9e7f7f5e5f0de55f66b598ccf9a140b2e416cff0ca9e032b9" +
			"70dae117ad547c6ccad696b5b7652fe0ac6f1e80164aa989492d979fc5a4d5f2" +
			"13515ad7e9cb99a980bdad5ad5bb4636adb9b5706a67dcde75573fd71bef16d7"),
	}

	// pairingOfGenerator is g = ⟨P, P⟩.
	pairingOfGenerator = mustElement("" +
		"66fc2a432b6ea392148f15867d623068c6a87bd1fb94c41e27fabe658e015a87" +
		"371e94744c96feda449ae9563f8bc446cbfda85d5d00ef577072da8f541721be" +
		"ee0faed1828eab90b99dfb0138c7843355df0460b4a9fd74b4f1a32bcafa1ffa" +
		"d682c033a7942bcce3720f20b9b7b0403c8cae87b7a0042acde0fab36461ea46")
)

// The constants of the map to Edwards form.
var (
	// mapS is the square root of -3 that is itself a square.
	mapS = mustElement("" +
		"6ec2065e3b96c6c3fa90e5a4a5b625f1cec40e7f736f516e33e23042d0b9f81d" +
		"ac1140b6ebe07da54dbb23de919eb5d4b9d589b0b2a0120a6f530c25466a22a8" +
		"d62e1d53e4958b3e07c2581f698b6f23435f3b69a1602e31991c277dd463a215" +
		"3c83f9b4d34a34f5c394033673619d3f4d5228f190710176ab0564f63cb03931")

	// mapK is a square root of -2s.
	mapK = mustElement("" +
		"4c32f1884ee6e53a303dc4c051913488681786e7a1b210f72ae8bcf61aa8f77c" +
		"55a3c3e4a46edebf8abecb3f862d7f143d847f48d5c56d9cb40e3aa87a8f7ff6" +
		"f7c89627aed1adf6a97d1ad7408170a84c58d51b3a7a2f0aeb21b5d78a245104" +
		"b788ac3736dc1ed20a838a8fd5aa89fcb4bb9515a3c86a84d17b5f5d6e2609fe")
)

var one = field.One()

func mustDecode(digits string) []byte {
	b, err := hex.DecodeString(digits)
	if err != nil {
		panic(err)
	}
	return b
}

func mustElement(digits string) (e field.Element) {
	if !e.SetBytes(mustDecode(digits)) {
		panic("curve: constant is not a field element")
	}
	return e
}
