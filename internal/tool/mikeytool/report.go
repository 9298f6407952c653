package mikeytool

import (
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/mcxcore/mcxcore/internal/cli"
	"github.com/mcxcore/mcxcore/sakke/mikey"
)

// The steps of receiving a message, in order.
const (
	stepParse     = "parse"
	stepSignature = "signature"
	stepRecipient = "recipient"
	stepOpen      = "open"
)

var allSteps = []string{stepParse, stepSignature, stepRecipient, stepOpen}

// The results of a step.
const (
	resultOK      = "ok"
	resultFailed  = "failed"
	resultSkipped = "skipped"
)

// A Report is what became of one message.
type Report struct {
	Payloads  []Payload    `json:"payloads"`
	CSBID     *mikey.KeyID `json:"csb_id,omitempty"`
	Time      time.Time    `json:"time,omitzero"`
	Initiator End          `json:"initiator,omitzero"`
	Responder End          `json:"responder,omitzero"`
	Steps     []Step       `json:"steps"`
	Notes     []string     `json:"notes,omitempty"`
	Key       *Key         `json:"key,omitempty"`
}

// A Payload is one part of a message.
type Payload struct {
	Name        string `json:"name"`
	Offset      int    `json:"offset"`
	Description string `json:"description"`
	Data        Hex    `json:"data"`
}

// An End is an initiator or responder. A hidden one has a UID, and a URI only
// if it was recognised.
type End struct {
	URI    string `json:"uri,omitempty"`
	UID    string `json:"uid,omitempty"`
	KMSURI string `json:"kms_uri,omitempty"`
}

// A Step is the result of one check. Hint, on a failure, says what would have worked.
type Step struct {
	Name   string `json:"name"`
	Result string `json:"result"`
	Detail string `json:"detail,omitempty"`
	Hint   string `json:"hint,omitempty"`
}

// A Key is a transported key with what is derived from it.
type Key struct {
	Kind       mikey.Purpose `json:"kind"`
	ID         mikey.KeyID   `json:"id"`
	Secret     Hex           `json:"secret"`
	Rand       Hex           `json:"rand"`
	Parameters *Parameters   `json:"parameters,omitempty"`
	SRTP       []SRTP        `json:"srtp,omitempty"`
}

// Parameters are mikey.KeyParameters, named for JSON.
type Parameters struct {
	Revoked           bool      `json:"revoked"`
	SharedWithGateway bool      `json:"shared_with_gateway"`
	Activation        time.Time `json:"activation,omitzero"`
	Expiry            time.Time `json:"expiry,omitzero"`
	Text              string    `json:"text,omitempty"`
	Groups            []string  `json:"groups,omitempty"`
}

// SRTP is the keying of one crypto session.
type SRTP struct {
	CSID       uint8       `json:"cs_id"`
	CSBID      mikey.KeyID `json:"csb_id"`
	MasterKey  Hex         `json:"master_key"`
	MasterSalt Hex         `json:"master_salt"`
	MKI        Hex         `json:"mki"`
}

// defaultSessions are the CS-IDs with which each kind of key is used.
var defaultSessions = map[mikey.Purpose][]uint8{
	mikey.PCK: {0, 1, 2, 3}, mikey.GMK: {4, 5}, mikey.CSK: {6, 8}, mikey.MuSiK: {7, 9},
}

var sessionNames = map[uint8]string{
	0: "MCPTT private call, caller", 1: "MCPTT private call, callee",
	2: "MCVideo private call, caller", 3: "MCVideo private call, callee",
	4: "MCPTT group", 5: "MCVideo group",
	6: "MCPTT control", 7: "MCPTT multicast control", 8: "MCVideo control", 9: "MCVideo multicast control",
}

func describeKey(key mikey.Key, p *mikey.KeyParameters, sessions []uint8, csbID mikey.KeyID) Key {
	k := Key{Kind: key.ID.Purpose(), ID: key.ID, Secret: key.Secret[:], Rand: key.Rand}
	if p != nil {
		named := Parameters(*p)
		named.Activation, named.Expiry = printable(p.Activation), printable(p.Expiry)
		k.Parameters = &named
	}
	mki := key.ID.Bytes()
	if k.Kind == mikey.GMK {
		mki = append(mki, csbID.Bytes()...)
	}
	for _, id := range sessions {
		masterKey, masterSalt := key.SRTP(id, csbID)
		k.SRTP = append(k.SRTP, SRTP{id, csbID, masterKey, masterSalt, mki})
	}
	return k
}

// printable caps a time at the last that JSON can hold. Five octets reach the year 36812.
func printable(t time.Time) time.Time {
	last := time.Date(9999, 12, 31, 23, 59, 59, 0, time.UTC)
	if t.After(last) {
		return last
	}
	return t
}

// Err names the first step that failed, if any did.
func (r *Report) Err() error {
	for _, s := range r.Steps {
		if s.Result == resultFailed {
			return fmt.Errorf("the message failed at the %s step", s.Name)
		}
	}
	return nil
}

// Print writes the report for people.
func (r *Report) Print(w io.Writer) error {
	var b strings.Builder
	for _, p := range r.Payloads {
		fmt.Fprintf(&b, "%5d  %-6s %s\n", p.Offset, p.Name, cli.Line(p.Description))
	}
	if len(r.Payloads) > 0 {
		b.WriteByte('\n')
	}
	for _, s := range r.Steps {
		line(&b, s.Name, "%-7s  %s", s.Result, s.Detail)
		if s.Hint != "" {
			line(&b, "", "%-7s  %s", "hint", s.Hint)
		}
	}
	for _, note := range r.Notes {
		line(&b, "note", "%s", note)
	}
	if r.Key != nil {
		b.WriteByte('\n')
		r.Key.print(&b)
	}
	_, err := io.WriteString(w, b.String())
	return err
}

func line(b *strings.Builder, label, format string, args ...any) {
	fmt.Fprintln(b, strings.TrimRight(fmt.Sprintf("%-11s", label)+cli.Line(fmt.Sprintf(format, args...)), " "))
}

func (k *Key) print(b *strings.Builder) {
	line(b, k.Kind.String(), "%x", k.Secret)
	line(b, k.Kind.String()+"-ID", "%s", k.ID)
	line(b, "RAND", "%x", k.Rand)
	if k.Parameters != nil {
		k.Parameters.print(b)
	}
	for _, s := range k.SRTP {
		use := fmt.Sprint("CS-ID ", s.CSID)
		if name, ok := sessionNames[s.CSID]; ok {
			use += " (" + name + ")"
		}
		line(b, "SRTP", "%s, CSB-ID %s, MKI %x", use, s.CSBID, s.MKI)
		line(b, "", "key %x  salt %x", s.MasterKey, s.MasterSalt)
	}
}

func (p *Parameters) print(b *strings.Builder) {
	status := "not revoked"
	if p.Revoked {
		status = "revoked"
	}
	if p.SharedWithGateway {
		status += ", shared with a security gateway"
	}
	line(b, "status", "%s", status)
	if !p.Activation.IsZero() {
		line(b, "activation", "%s", stamp(p.Activation))
	}
	if !p.Expiry.IsZero() {
		line(b, "expiry", "%s", stamp(p.Expiry))
	}
	if p.Text != "" {
		line(b, "text", "%q", p.Text)
	}
	for _, group := range p.Groups {
		line(b, "group", "%q", group)
	}
}
