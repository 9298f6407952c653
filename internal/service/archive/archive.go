// Package archive is the format of a backup: the line Magic, then sections.
//
// Each section is encrypted on its own, by whoever holds its content, with HPKE
// (RFC 9180: X-Wing, HKDF-SHA256, AES-256-GCM; the info is Magic and the
// section's name). A section is a run of frames, each a 32-bit big-endian length
// whose top bit marks the last. The first frame is the encapsulated key. The
// others decrypt to one gzip stream: the store format as a uvarint, and then
// items, each a kind octet and a name and a value with uvarint lengths.
package archive

import (
	"bufio"
	"compress/gzip"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/cloudflare/circl/kem"

	"github.com/mcxcore/mcxcore/internal/store"
)

// Magic begins a backup.
const Magic = "mcxcore backup 1\n"

// A Kind says what an item is.
type Kind byte

// The kinds of item.
const (
	File   Kind = 'F' // named by its path in the lab folder
	Record Kind = 'R' // named by its key in the store
)

// An Item is one file or record.
type Item struct {
	Kind  Kind
	Name  string
	Value []byte
}

// A Writer writes one section.
type Writer struct {
	sealed *sealingWriter
	zip    *gzip.Writer
}

// NewWriter begins the section of that name.
func NewWriter(w io.Writer, section string, to kem.PublicKey) (*Writer, error) {
	sender, err := suite.NewSender(to, []byte(Magic+section))
	if err != nil {
		return nil, err
	}
	encapsulated, sealer, err := sender.Setup(rand.Reader)
	if err != nil {
		return nil, err
	}
	if err := writeFrame(w, encapsulated, false); err != nil {
		return nil, err
	}
	sealed := &sealingWriter{to: w, sealer: sealer}
	zip, err := gzip.NewWriterLevel(sealed, gzip.BestSpeed)
	if err == nil {
		_, err = zip.Write(binary.AppendUvarint(nil, store.Format))
	}
	return &Writer{sealed, zip}, err
}

// Add writes an item.
func (w *Writer) Add(item Item) error {
	head := binary.AppendUvarint([]byte{byte(item.Kind)}, uint64(len(item.Name)))
	head = binary.AppendUvarint(append(head, item.Name...), uint64(len(item.Value)))
	if _, err := w.zip.Write(head); err != nil {
		return err
	}
	_, err := w.zip.Write(item.Value)
	return err
}

// Finish ends the section. One that is not finished reads as cut short.
func (w *Writer) Finish() error {
	if err := w.zip.Close(); err != nil {
		return err
	}
	return w.sealed.seal(true)
}

// Read passes the items of the next section, which must have that name, to fn.
// Only a nil result says that they were all there.
func Read(r io.Reader, section string, key kem.PrivateKey, fn func(Item) error) error {
	encapsulated, _, err := readFrame(r)
	if err != nil {
		return err
	}
	receiver, err := suite.NewReceiver(key, []byte(Magic+section))
	if err != nil {
		return err
	}
	if len(encapsulated) != scheme.CiphertextSize() {
		return errDamaged
	}
	opener, err := receiver.Setup(encapsulated)
	if err != nil {
		return errDamaged
	}
	zip, err := gzip.NewReader(&openingReader{from: r, opener: opener})
	if err != nil {
		return err
	}
	return readItems(bufio.NewReader(zip), fn)
}

func readItems(r *bufio.Reader, fn func(Item) error) error {
	format, err := binary.ReadUvarint(r)
	if err == nil {
		err = store.CheckFormat(int(min(format, 1<<30)))
	}
	for err == nil {
		var item Item
		item, err = readItem(r)
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err == nil {
			err = fn(item)
		}
	}
	return err
}

// readItem returns io.EOF only between two items.
func readItem(r *bufio.Reader) (Item, error) {
	kind, err := r.ReadByte()
	if err != nil {
		return Item{}, err
	}
	if Kind(kind) != File && Kind(kind) != Record {
		return Item{}, fmt.Errorf("it holds an item of the unknown kind %q", kind)
	}
	var fields [2][]byte
	for i := range fields {
		length, err := binary.ReadUvarint(r)
		if err == nil {
			// Growing as the bytes come keeps a false length from taking memory.
			fields[i], err = io.ReadAll(io.LimitReader(r, int64(min(length, 1<<40))))
		}
		if errors.Is(err, io.EOF) || err == nil && uint64(len(fields[i])) != length {
			err = errDamaged
		}
		if err != nil {
			return Item{}, err
		}
	}
	return Item{Kind(kind), string(fields[0]), fields[1]}, nil
}
