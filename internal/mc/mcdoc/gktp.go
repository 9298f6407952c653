package mcdoc

import (
	"encoding/hex"
	"errors"
	"fmt"
	"time"

	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
)

// GKTP is a group key transport payload (TS 24.481 clause 7.7): one group
// master key, encrypted to one subscriber.
type GKTP struct {
	ID         string
	Activation time.Time // zero when not stated
	// TemporaryGroup is set when the key is not the group's own, but that of a
	// temporary group of which it is a constituent.
	TemporaryGroup string
	Message        []byte // a MIKEY-SAKKE I_MESSAGE
}

// ReadGKTPs returns the GMK payloads of a GKTPs element, or of the first one
// inside the given XML. An unencrypted group has none.
func ReadGKTPs(element []byte) ([]GKTP, error) {
	d, err := xmldoc.Parse(element)
	if err != nil {
		return nil, fmt.Errorf("GKTPs element: %w", err)
	}
	all := d.Root()
	if !all.Is(NSGKTP, "GKTPs") {
		all = all.Find(NSGKTP, "GKTPs")
		if !all.Exists() {
			return nil, errors.New("no GKTPs element in " + NSGKTP)
		}
	}
	var keys []GKTP
	for e := range all.Child(NSGKTP, "GMK-GKTPs").Descendants() {
		if !e.Is(NSGKTP, "GKTP") {
			continue
		}
		k, err := readGKTP(e)
		if err != nil {
			return nil, fmt.Errorf("GKTP %q: %w", e.Attr("id"), err)
		}
		keys = append(keys, k)
	}
	return keys, nil
}

func readGKTP(e xmldoc.Element) (GKTP, error) {
	k := GKTP{ID: e.Attr("id"), TemporaryGroup: uriAttr(e.Parent(), "temporary-MCPTT-group-ID")}
	var err error
	k.Message, err = hex.DecodeString(e.Value())
	if err != nil {
		return k, fmt.Errorf("the content is not hexBinary: %w", err)
	}
	at := e.Attr("activationtime")
	if at != "" {
		k.Activation, err = ParseDateTime(at)
		if err != nil {
			return k, fmt.Errorf("activationtime: %w", err)
		}
	}
	return k, nil
}

// ParseDateTime reads an xs:dateTime. One without a zone is taken as UTC.
func ParseDateTime(s string) (time.Time, error) {
	t, err := time.Parse("2006-01-02T15:04:05", s)
	if err == nil {
		return t, nil
	}
	return time.Parse(time.RFC3339, s)
}

// MarshalGKTPs returns a GKTPs element that declares its own prefix. The
// group's own keys must come first, and those of one temporary group together.
func MarshalGKTPs(keys []GKTP) []byte {
	const endRegrouped = "</mgktp:on-network-regrouped-GKTPs>"
	b := append(make([]byte, 0, 256+1536*len(keys)), `<mgktp:GKTPs xmlns:mgktp="`+NSGKTP+`">`...)
	if len(keys) == 0 {
		return append(b, "</mgktp:GKTPs>"...)
	}
	b = append(b, "<mgktp:GMK-GKTPs>"...)
	within := ""
	for _, k := range keys {
		if k.TemporaryGroup != within {
			if within != "" {
				b = append(b, endRegrouped...)
			}
			within = k.TemporaryGroup
			b = fmt.Appendf(b, `<mgktp:on-network-regrouped-GKTPs temporary-MCPTT-group-ID="%s">`, xmldoc.EscapeAttr(within))
		}
		b = fmt.Appendf(b, `<mgktp:GKTP id="%s"`, xmldoc.EscapeAttr(k.ID))
		if !k.Activation.IsZero() {
			b = fmt.Appendf(b, ` activationtime="%s"`, k.Activation.UTC().Format(time.RFC3339))
		}
		b = fmt.Appendf(b, ">%X</mgktp:GKTP>", k.Message)
	}
	if within != "" {
		b = append(b, endRegrouped...)
	}
	return append(b, "</mgktp:GMK-GKTPs></mgktp:GKTPs>"...)
}

// MarshalGKTPDocument returns the whole GKTP document of a group.
func MarshalGKTPDocument(group string, keys []GKTP) []byte {
	return fmt.Appendf(nil, `<group xmlns="%s"><list-service uri="%s">%s</list-service></group>`,
		NSListService, xmldoc.EscapeAttr(group), MarshalGKTPs(keys))
}
