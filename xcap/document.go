package xcap

import (
	"bytes"
	"crypto/rand"
	"encoding/binary"
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
)

// A document is stored under its escaped address, behind three prefixes. The
// head is apart from the body so that access rules and subscriptions never
// touch the body. The body is cut into chunks so that an edit writes only the
// chunks it moves, and a store never handles a huge value.
const (
	headPrefix = "xcap/head/" // + address: a head
	bodyPrefix = "xcap/body/" // + address + "#" + number: a chunk
	editPrefix = "xcap/edit/" // + address + "#" + slot: a Patch

	chunkSize     = 128 << 10
	etagLength    = 20
	maxAddressLen = 1500
)

// A Document is one version of a stored document.
type Document struct {
	Key      Key
	ETag     string // without quotes
	Size     int
	Modified time.Time

	address string // Key.String()
	serial  uint32 // counts the versions
	txn     *Txn
	content *content // nil until loaded
	shared  bool     // others can reach the content, or will once it is written
}

// newETag is random and not a hash, so that it tells nothing of the parts of a
// document that a view hides.
func newETag() string { return strings.ToLower(rand.Text()[:etagLength]) }

// A head holds the size, the serial number and the time in Unix seconds, all
// big-endian, and then the ETag.
const headLength = 4 + 4 + 8

func (d *Document) head() []byte {
	b := binary.BigEndian.AppendUint32(make([]byte, 0, headLength+len(d.ETag)), uint32(d.Size))
	b = binary.BigEndian.AppendUint32(b, d.serial)
	b = binary.BigEndian.AppendUint64(b, uint64(d.Modified.Unix()))
	return append(b, d.ETag...)
}

// readHead returns nil for an absent head.
func (t *Txn) readHead(k Key, storeKey string, head []byte) *Document {
	if len(head) <= headLength {
		return nil
	}
	return &Document{
		Key: k, address: storeKey[len(headPrefix):], txn: t,
		Size:     int(binary.BigEndian.Uint32(head)),
		serial:   binary.BigEndian.Uint32(head[4:]),
		Modified: time.Unix(int64(binary.BigEndian.Uint64(head[8:])), 0).UTC(),
		ETag:     string(head[headLength:]),
	}
}

// Body returns the content, which the caller must not change. The first call
// must come inside the transaction that gave d.
func (d *Document) Body() []byte {
	if d.content == nil {
		d.content = d.txn.server.cache.get(d.ETag)
		if d.content == nil {
			d.content = &content{body: d.appendBody(make([]byte, 0, d.Size))}
		}
	}
	return d.content.body
}

// share loads the content through the cache, so that all readers of this
// version use one copy.
func (d *Document) share() error {
	if d.shared {
		return nil
	}
	if len(d.Body()) != d.Size {
		return d.damaged()
	}
	d.content, d.shared = d.txn.server.cache.add(d.ETag, d.content), true
	return nil
}

func (d *Document) damaged() error {
	return fmt.Errorf("the store does not hold the %d bytes of %s", d.Size, d.address)
}

func (d *Document) chunkKey(i int) string {
	if i == 0 {
		return bodyPrefix + d.address + "#00000"
	}
	return fmt.Sprintf("%s%s#%05d", bodyPrefix, d.address, i)
}

func (d *Document) appendBody(b []byte) []byte {
	r := d.txn.reader
	if r == nil {
		panic("xcap: a document's body is first used outside its transaction")
	}
	if d.Size <= chunkSize {
		return append(b, r.Get(d.chunkKey(0))...)
	}
	for _, chunk := range r.Scan(bodyPrefix+d.address+"#", "") {
		b = append(b, chunk...)
	}
	return b
}

// writeBody stores the chunks in which body differs from old.
func (d *Document) writeBody(tx Tx, old, body []byte) {
	chunk := func(b []byte, i int) []byte { return b[min(i*chunkSize, len(b)):min((i+1)*chunkSize, len(b))] }
	for i := 0; i*chunkSize < max(len(old), len(body)); i++ {
		c := chunk(body, i)
		if len(c) == 0 {
			tx.Delete(d.chunkKey(i))
		} else if !bytes.Equal(c, chunk(old, i)) {
			tx.Put(d.chunkKey(i), c)
		}
	}
}

// parseTrusted parses what was within the limits when it was stored, or what a hook made.
func parseTrusted(body []byte) (*xmldoc.Document, error) {
	return xmldoc.Limits{Depth: math.MaxInt, Size: math.MaxInt}.Parse(body)
}

func (d *Document) tree() (*xmldoc.Document, error) { return Derived(d, parseTrusted) }
