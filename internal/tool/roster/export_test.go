package roster

// Helpers for the tests against a lab, which are in another package because a
// lab imports this one.
var (
	MustParse    = mustParse
	Canonical    = canonical
	WantProblems = wantProblems
)
