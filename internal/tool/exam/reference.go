package exam

import (
	"cmp"
	"context"
	"strings"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/tool/trace"
)

const (
	// shortSettle covers the recording of a last exchange after its answer has left.
	shortSettle = 300 * time.Millisecond
	// longSettle is the least for a handset that goes on after the tester is done.
	longSettle = 2 * time.Second
)

// A reference is a switch-on without a fault, against which others are judged.
type reference struct {
	exchanges
	address, ueID string
	// settle is how long a silence must last, after the tester is done, to show
	// that this handset has finished.
	settle time.Duration
}

// baseline returns the reference, and has the handset switched on if there is none.
func (s *session) baseline(ctx context.Context) (*reference, error) {
	if s.reference != nil {
		return s.reference, nil
	}
	w, err := s.switchOn(ctx, nil)
	if err != nil {
		return nil, err
	}
	r := &reference{exchanges: w.exchanges, settle: shortSettle}
	if w.outlastedTester {
		r.settle = max(longSettle, 2*w.longestGap)
	}
	for _, e := range w.exchanges {
		r.ueID = cmp.Or(r.ueID, e.UEID)
		if e.Protocol == admin.ProtocolHTTP {
			r.address = cmp.Or(r.address, trace.Host(e.Peer))
		}
	}
	s.reference = r
	return r, nil
}

// mayBe reports whether an entry that names no user can be this handset's.
func (r *reference) mayBe(e trace.Entry) bool {
	byAddress := e.Handset == trace.Host(e.Peer)
	switch {
	case e.Protocol == admin.ProtocolLab:
		return false
	case r == nil:
		return byAddress || strings.HasPrefix(e.Handset, "urn:")
	}
	return byAddress && e.Handset == r.address || r.ueID != "" && e.Handset == r.ueID
}

// absent returns the verdict of a case that needs the handset to have come.
func (r *reference) absent() (verdict, bool) {
	return inconclusive("the core saw nothing of the handset"), len(r.exchanges) == 0
}
