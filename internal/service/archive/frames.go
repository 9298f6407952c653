package archive

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"

	"github.com/cloudflare/circl/hpke"
)

const (
	frameSize = 64 << 10 // of plaintext
	maxFrame  = frameSize + 16
	lastFrame = 1 << 31 // in a frame's header, beside the length
)

var (
	errCut     = errors.New("it is cut short")
	errDamaged = errors.New("it is damaged")
)

func frameHeader(length int, last bool) []byte {
	header := uint32(length)
	if last {
		header |= lastFrame
	}
	return binary.BigEndian.AppendUint32(nil, header)
}

func writeFrame(w io.Writer, body []byte, last bool) error {
	_, err := w.Write(append(frameHeader(len(body), last), body...))
	return err
}

func readFrame(r io.Reader) (body []byte, last bool, err error) {
	var header uint32
	if err = binary.Read(r, binary.BigEndian, &header); err == nil {
		if header&^lastFrame > maxFrame {
			return nil, false, errDamaged
		}
		body = make([]byte, header&^lastFrame)
		_, err = io.ReadFull(r, body)
	}
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		err = errCut
	}
	return body, header&lastFrame != 0, err
}

// Copy copies one section without opening it, and fails if it is cut short.
func Copy(w io.Writer, r io.Reader) error {
	for {
		body, last, err := readFrame(r)
		if err == nil {
			err = writeFrame(w, body, last)
		}
		if err != nil || last {
			return err
		}
	}
}

// A sealingWriter encrypts in frames. Whether a frame is the last is
// authenticated, so that a cut between two frames shows.
type sealingWriter struct {
	to      io.Writer
	sealer  hpke.Sealer
	pending bytes.Buffer
}

func (w *sealingWriter) Write(p []byte) (int, error) {
	w.pending.Write(p)
	for w.pending.Len() > frameSize {
		if err := w.seal(false); err != nil {
			return 0, err
		}
	}
	return len(p), nil
}

func (w *sealingWriter) seal(last bool) error {
	body, err := w.sealer.Seal(w.pending.Next(frameSize), frameHeader(0, last))
	if err != nil {
		return err
	}
	return writeFrame(w.to, body, last)
}

// An openingReader decrypts frames, and reads nothing beyond the last.
type openingReader struct {
	from    io.Reader
	opener  hpke.Opener
	pending []byte
	opened  bool
	last    bool
}

func (r *openingReader) Read(p []byte) (int, error) {
	for len(r.pending) == 0 {
		if r.last {
			return 0, io.EOF
		}
		body, last, err := readFrame(r.from)
		if err != nil {
			return 0, err
		}
		r.pending, err = r.opener.Open(body, frameHeader(0, last))
		if err != nil {
			if !r.opened {
				return 0, errors.New("it was made for another recovery key, or is damaged")
			}
			return 0, errDamaged
		}
		r.opened, r.last = true, last
	}
	n := copy(p, r.pending)
	r.pending = r.pending[n:]
	return n, nil
}
