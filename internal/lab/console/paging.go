package console

import (
	"net/url"
	"slices"
)

const (
	pageSize = 50
	// maxTrail bounds how many pages back a link remembers.
	maxTrail = 20
)

// A pager holds the links to the neighbours of a page. Each may be empty.
type pager struct{ First, Previous, Next string }

// after returns the cursor of the page that is asked for. The admin API pages
// only forwards, so the address carries the cursors of earlier pages too.
func (v *visit) after() string {
	trail := v.r.URL.Query()["after"]
	if len(trail) == 0 {
		return ""
	}
	return trail[len(trail)-1]
}

// pager returns the links of a page, given the cursor of the next, if there is one.
func (v *visit) pager(next string) pager { return pagerAt(v.r.URL, next) }

func pagerAt(here *url.URL, next string) pager {
	query := here.Query()
	trail := query["after"]
	with := func(trail []string) string {
		query["after"] = trail[max(0, len(trail)-maxTrail):]
		return here.Path + "?" + query.Encode()
	}
	var p pager
	if len(trail) > 0 {
		p.First, p.Previous = with(nil), with(trail[:len(trail)-1])
	}
	if next != "" {
		p.Next = with(append(slices.Clone(trail), next))
	}
	return p
}
