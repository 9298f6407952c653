package cms

import (
	"fmt"
	"math"
	"regexp"
	"strings"

	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/service/docserver"
	"github.com/mcxcore/mcxcore/internal/xml/schema"
	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
	"github.com/mcxcore/mcxcore/xcap"
)

// maxUEID bounds the UE ID that a stranger can have written into a document.
const maxUEID = 256

// imei is a type allocation code and a serial number.
type imei struct{ tac, serial int }

// imeiURN is the form of RFC 7254 section 3.
var imeiURN = regexp.MustCompile(`^(?i)urn:gsma:imei:(\d{8})-(\d{6})-\d(;.*)?$`)

func parseIMEI(ueID string) (imei, bool) {
	m := imeiURN.FindStringSubmatch(ueID)
	if m == nil {
		return imei{}, false
	}
	return imei{number(m[1]), number(m[2])}, true
}

// instanceKey is equal for two spellings of one instance ID.
func instanceKey(ueID string) string {
	if id, ok := parseIMEI(ueID); ok {
		return fmt.Sprintf("urn:gsma:imei:%08d-%06d", id.tac, id.serial)
	}
	return strings.ToLower(ueID)
}

// How closely a master names a UE; the lowest wins. Between an instance ID and a
// whole TAC lie the ranges, ranked by how many serial numbers they hold. The
// standard leaves this order open.
const (
	byInstance = 0
	byTAC      = math.MaxInt - 1
	notCovered = math.MaxInt
)

// coverage is the set of UEs that a master lists.
type coverage struct {
	instances map[string]bool
	ranges    map[int][]serials // by TAC
}

type serials struct{ low, high, rank int }

func readCoverage(kind mcdoc.Kind, root xmldoc.Element) *coverage {
	ns := kind.Namespace
	c := &coverage{instances: map[string]bool{}, ranges: map[int][]serials{}}
	for list := range root.All(ns, kind.UEIDElement()) {
		for e := range list.All(ns, "Instance-ID-URN") {
			c.instances[strings.Clone(instanceKey(e.Value()))] = true
		}
		for e := range list.All(ns, "IMEI-range") {
			tac := number(e.Child(ns, "TAC").Value())
			c.ranges[tac] = append(c.ranges[tac], readSerials(ns, e)...)
		}
	}
	return c
}

func readSerials(ns string, imeiRange xmldoc.Element) []serials {
	var list []serials
	for e := range imeiRange.All(ns, "SNR") {
		list = append(list, serials{number(e.Value()), number(e.Value()), 1})
	}
	for e := range imeiRange.All(ns, "SNR-range") {
		low, high := number(e.Child(ns, "Low-SNR").Value()), number(e.Child(ns, "High-SNR").Value())
		list = append(list, serials{low, high, 2 + high - low})
	}
	if list == nil {
		return []serials{{0, math.MaxInt, byTAC}}
	}
	return list
}

func (c *coverage) rank(ueID string) int {
	if c.instances[instanceKey(ueID)] {
		return byInstance
	}
	best := notCovered
	if id, ok := parseIMEI(ueID); ok {
		for _, r := range c.ranges[id.tac] {
			if r.low <= id.serial && id.serial <= r.high {
				best = min(best, r.rank)
			}
		}
	}
	return best
}

func defaultMaster(kind mcdoc.Kind) xcap.Key {
	return xcap.Key{AUID: kind.AUID, Path: kind.DefaultMasterName()}
}

// masterFor returns the master that names a UE most closely, the first by name
// among equals, or else the default master. It is nil if there is none.
func masterFor(t *xcap.Txn, kind mcdoc.Kind, ueID string) *xcap.Document {
	master, best := t.Document(defaultMaster(kind)), notCovered
	for doc := range t.Documents(xcap.Key{AUID: kind.AUID}, xcap.Key{}) {
		covered, err := xcap.Derived(doc, func([]byte) (*coverage, error) { return readCoverage(kind, docserver.Tree(doc)), nil })
		if err != nil {
			continue // the store failed, and the transaction will say so
		}
		rank := covered.rank(ueID)
		if rank < best {
			master, best = doc, rank
		}
	}
	return master
}

// generate makes a UE's document from its master (clause 7.2.1.1). ueID is empty
// when the client did not say which UE it is.
func generate(t *xcap.Txn, kind mcdoc.Kind, xui, ueID string) (*xcap.Generated, error) {
	if len(ueID) > maxUEID || !schema.URI.Accepts(ueID) || !schema.URI.Accepts(xui) {
		return nil, xcap.NotFound("%s is not a UE ID; expected a URI such as urn:uuid:… or urn:gsma:imei:…", schema.Quote(ueID))
	}
	master := masterFor(t, kind, ueID)
	if master == nil {
		return nil, nil
	}
	root := docserver.Tree(master)
	edits := []xmldoc.Edit{root.SetAttr("XUI-URI", xui)}
	for list := range root.All(kind.Namespace, kind.UEIDElement()) {
		edits = append(edits, list.Remove())
	}
	if ueID != "" {
		prefix := strings.TrimSuffix(root.QName(), root.Local())
		list := fmt.Sprintf("<%[1]s%[2]s><%[1]sInstance-ID-URN>%[3]s</%[1]sInstance-ID-URN></%[1]s%[2]s>",
			prefix, kind.UEIDElement(), xmldoc.EscapeText(ueID))
		edits = append(edits, root.SetAttr("Instance-ID-URN", ueID), root.Prepend(list))
	}
	return &xcap.Generated{Body: root.Document().Apply(edits...)}, nil
}

var instanceURN = regexp.MustCompile(`^(?i)urn:uuid:[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$`)

// ueIDs checks the UEs that a configuration lists.
func (c *check) ueIDs() {
	list := c.path(c.root, c.kind.UEIDElement())
	if c.key.XUI == "" && c.key != defaultMaster(c.kind) && !list.Exists() {
		c.warn("master covers no UE", c.root, "has no <%s>; expected one, or the name %s", c.kind.UEIDElement(), c.kind.DefaultMasterName())
	}
	c.each(func(name string, e xmldoc.Element) {
		value := e.Value()
		switch name {
		case "Instance-ID-URN":
			if !instanceURN.MatchString(value) && !imeiURN.MatchString(value) {
				c.warn("syntactically incorrect Instance ID URN", e, "holds %s; expected urn:uuid:… or urn:gsma:imei:TAC-SNR-0", schema.Quote(value))
			}
		case "TAC", "SNR", "Low-SNR", "High-SNR":
			if strings.Trim(value, "0123456789") != "" {
				c.warn("syntactically incorrect IMEI", e, "holds %s; expected only digits", schema.Quote(value))
			}
		case "SNR-range":
			low, high := number(c.path(e, "Low-SNR").Value()), number(c.path(e, "High-SNR").Value())
			if low > high {
				c.warn("empty range of serial numbers", e, "runs from %d down to %d; expected the lower first", low, high)
			}
		case "IMEI-range":
			if c.key.XUI != "" {
				c.warn("not a master", e, "covers no other UE here; a master belongs in %s", c.kind.GlobalDir())
			}
		}
	})
}
