package notify

import (
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcxcore/mcxcore/internal/sipnet"
)

// What does not fit into one NOTIFY goes into the next, which follows at once.
// Each is an xcap-diff document of its own, so a subscriber that applies them in
// order needs to know nothing more. partHeader tells one that wants to know.
const (
	partHeader = "Xcap-Diff-Part"
	firstPart  = "first" // the whole state begins here
	moreParts  = "more"  // another part follows
)

const (
	// smallMessage fits into a datagram, and is as much as some handsets read.
	smallMessage = 60_000
	// maxBatch is how many entries are read for one part.
	maxBatch = 8192
	// maxRunContent is how many bytes one run of parts may carry before nodes and
	// patches are left out. A list can name a large node in many spellings.
	maxRunContent = 16 << 20
	// maxShrink is how often the room may be halved for the sake of Config.Encode.
	maxShrink = 5
	// fetchTime is how long the parts of a fetch may take.
	fetchTime = time.Minute
)

var errOversize = errors.New("the encoded NOTIFY is too large")

// parts is where a subscription stands in sending its state. Only the delivery
// in progress uses it.
type parts struct {
	resume  int32  // the entry with which the next part begins
	sent    int32  // bytes, since the last NOTIFY that announced no further part
	batch   uint16 // how many entries are likely to fill a part; 0 if unknown
	shrink  uint8  // how often the room has been halved
	small   bool   // a NOTIFY larger than smallMessage has failed
	running bool   // the last NOTIFY announced a further part
}

func (p *parts) batchSize() int {
	if p.batch == 0 {
		return maxBatch
	}
	return int(p.batch)
}

// headerSize is a bound on the header of a NOTIFY in this dialog.
func (t *terms) headerSize() int {
	const fixed, perRoute = 1024, len("Route: \r\n")
	size := fixed + len(t.CallID) + len(t.Local) + len(t.Remote) + len(t.Target) + len(t.Event)
	for _, route := range t.Routes {
		size += perRoute + len(route)
	}
	return size
}

// bodyLimits returns how large the body of a NOTIFY may be if it reports several
// items, and if it reports one. Behind a proxy, nobody knows the last hop.
func (d *delivery) bodyLimits() (several, one int) {
	s := d.s
	one = d.n.cfg.MaxMessage
	if s.parts.small {
		one = min(one, smallMessage)
	}
	several = one
	if len(s.Routes) > 0 && !s.Unlimited {
		several = min(several, smallMessage)
	}
	header := s.headerSize()
	return max(several-header, several/2), max(one-header, one/2)
}

func (d *delivery) newWriter() *diffWriter {
	const wrapper = 256 // the root element and what is around it
	p, root := &d.s.parts, d.n.cfg.Root(d.s.Caller)
	several, one := d.bodyLimits()
	largest := min(one-wrapper-len(root), d.n.cfg.MaxMessage/2) >> p.shrink
	if p.sent > maxRunContent && !d.s.Unlimited {
		largest = 0
	}
	return newDiffWriter(root, several>>p.shrink, largest)
}

// checkEncodedSize returns errOversize if a smaller part has to be composed.
func (d *delivery) checkEncodedSize(body []byte) error {
	limit, one := d.bodyLimits()
	if d.w.items == 1 {
		limit = one
	}
	if len(body) <= limit || d.s.parts.shrink == maxShrink {
		return nil
	}
	d.s.parts.shrink++
	return errOversize
}

// markPart says where the NOTIFY stands among its parts.
func (d *delivery) markPart(req *sip.Request) {
	var marks []string
	hasLarge := slices.ContainsFunc(d.s.entries, func(e *entry) bool { return e.large != nil })
	if d.full && (d.more || hasLarge) && d.body != nil {
		marks = append(marks, firstPart)
	}
	cutShort := d.s.parts.running && d.body == nil // by the end of the subscription
	if d.more || cutShort {
		marks = append(marks, moreParts)
	}
	if marks != nil {
		sipnet.Add(req, partHeader, strings.Join(marks, ", "))
	}
}

// advance records a part that was delivered, or that had nothing to say.
func (d *delivery) advance(sent bool) {
	p := &d.s.parts
	if sent {
		p.running = d.more
		p.sent = int32(min(int(p.sent)+len(d.body), maxRunContent+1))
	}
	if !d.more {
		p.resume, p.sent, p.batch = 0, 0, 0
	}
}

// mayBeTooLarge reports whether smaller NOTIFYs might succeed where this one has
// failed. res is nil if there was no answer.
func (d *delivery) mayBeTooLarge(res *sip.Response) bool {
	switch {
	case d.s.parts.small || len(d.body)+d.header <= smallMessage:
		return false
	case res == nil:
		return true
	case d.routed: // a proxy has no agreed way to say so
		return !sipnet.EndsSubscription(res.StatusCode)
	}
	return res.StatusCode == sip.StatusRequestEntityTooLarge || res.StatusCode == sip.StatusMessageTooLarge
}
