package mikeytool

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/mcxcore/mcxcore/internal/mc/keyfile"
	"github.com/mcxcore/mcxcore/sakke/mikey"
)

// A Query says how to look at a message. Its identities are URIs, logins of a
// lab, or UIDs.
type Query struct {
	From     string  // who must have signed; default anyone
	As       string  // whose keys open it; default the responder's
	Talker   string  // whose SRTP keys to derive from a GMK; default the responder's
	Sessions []uint8 // CS-IDs; default those of the header, or of the kind of key
}

// An inspection takes one message through the steps of a receiver.
type inspection struct {
	Query
	source       Source
	certificates []certificate
	identities   []string
	m            *mikey.Message
	report       *Report
}

// Show takes a message as far as source allows; with a nil source it only
// parses. A fault of the message is in the report. An error means that source
// could not be asked, and comes with a report of the parsing alone.
func Show(ctx context.Context, source Source, message []byte, q Query) (*Report, error) {
	m, err := mikey.Parse(message)
	in := &inspection{Query: q, source: source, m: m, report: newReport(m, err)}
	switch {
	case err != nil:
		err = nil
	case source == nil:
		in.add(Step{stepSignature, resultSkipped, "needs a certificate: give --keys FILE, or the --dir of a running lab", ""})
	default:
		if err = in.load(ctx); err != nil {
			break
		}
		signer, found := in.checkSignature()
		if found {
			in.open(ctx, signer)
		}
	}
	for _, name := range allSteps[len(in.report.Steps):] {
		in.add(Step{Name: name, Result: resultSkipped})
	}
	return in.report, err
}

func newReport(m *mikey.Message, parseErr error) *Report {
	r := &Report{Payloads: []Payload{}, Notes: m.Notes}
	size := 0
	for _, p := range m.Payloads {
		r.Payloads = append(r.Payloads, Payload{p.Name, p.Offset, p.Description, p.Data})
		size += len(p.Data)
	}
	if parseErr != nil {
		r.Steps = []Step{{stepParse, resultFailed, cause(parseErr), ""}}
		return r
	}
	r.CSBID, r.Time, r.Initiator, r.Responder = &m.CSBID, m.Time, describeEnd(m.Initiator), describeEnd(m.Responder)
	r.Steps = []Step{{stepParse, resultOK, fmt.Sprintf("%s message of %d octets", m.CSBID.Purpose(), size), ""}}
	return r
}

func describeEnd(id mikey.Identity) End {
	if id.URI == "" {
		return End{UID: id.UID.String(), KMSURI: id.KMSURI}
	}
	return End{URI: id.URI, KMSURI: id.KMSURI}
}

// cause drops the part of a library error that the step's name already says.
func cause(err error) string {
	text := err.Error()
	for _, step := range []error{mikey.ErrMalformed, mikey.ErrSignature, mikey.ErrRecipient, mikey.ErrDecapsulation} {
		text = strings.TrimPrefix(text, step.Error()+": ")
	}
	return strings.NewReplacer("mikey: ", "", "sakke: ", "", "eccsi: ", "").Replace(text)
}

func (in *inspection) add(s Step) { in.report.Steps = append(in.report.Steps, s) }

func (in *inspection) load(ctx context.Context) (err error) {
	in.certificates, err = in.source.certificates(ctx)
	if err != nil {
		return err
	}
	if in.m.Initiator.URI == "" || in.m.Responder.URI == "" {
		in.identities, err = in.source.identities(ctx)
		if err != nil {
			return err
		}
	}
	for _, who := range []*string{&in.From, &in.As, &in.Talker} {
		if *who == "" {
			continue
		}
		*who, err = in.resolve(ctx, *who)
		if err != nil {
			return err
		}
		in.identities = slices.Insert(in.identities, 0, *who)
	}
	// A UID without a known URI asks no more than that the message has it.
	if in.From == keyfile.UIDName(in.m.Initiator.UID) {
		in.From = ""
	}
	if in.As == keyfile.UIDName(in.m.Responder.UID) {
		in.As = ""
	}
	if _, ok := keyfile.ParseUID(in.Talker); ok {
		return errors.New("a talker's SRTP keys are derived from their URI, and that of this UID is not known")
	}
	return nil
}

// resolve is resolveParty, but also knows the URIs in the message.
func (in *inspection) resolve(ctx context.Context, who string) (string, error) {
	uid, isUID := keyfile.ParseUID(who)
	for _, end := range []mikey.Identity{in.m.Initiator, in.m.Responder} {
		d, err := in.domain(end)
		if isUID && end.URI != "" && err == nil {
			_, found := findOwner(uid, []string{end.URI}, d, in.periods(d, searchSpan))
			if found {
				return end.URI, nil
			}
		}
	}
	p, err := resolveParty(ctx, in.source, who, in.m.Time)
	return p.URI, err
}

func (in *inspection) describe(o *mikey.Opened) {
	in.report.Notes = o.Notes
	csbID := in.m.CSBID
	if in.Talker != "" {
		csbID = o.UserKeyID(in.Talker)
	}
	sessions := defaultSessions[o.ID.Purpose()]
	for _, preferred := range [][]uint8{in.m.Sessions, in.Sessions} {
		if len(preferred) > 0 {
			sessions = preferred
		}
	}
	key := describeKey(o.Key, o.Parameters, sessions, csbID)
	in.report.Key = &key
}
