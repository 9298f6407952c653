package mikeytool

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/mcxcore/mcxcore/internal/mc/keyfile"
	"github.com/mcxcore/mcxcore/sakke/mikey"
)

// keySpan is how many periods on either side are tried with private keys, each
// of which a lab has to issue.
const keySpan = 2

// open runs the last two steps.
func (in *inspection) open(ctx context.Context, signer mikey.Party) {
	to, keys, step := in.chooseRecipient(ctx, signer)
	var opened *mikey.Opened
	if keys != nil {
		in.add(step)
		step = Step{stepOpen, resultOK, "key recovered", ""}
		var err error
		opened, err = in.openWith(keys, signer)
		if err != nil {
			step = Step{stepOpen, resultFailed, cause(err), ""}
		}
	}
	if opened == nil && to.URI != "" && in.m.Responder.URI != "" {
		var period uint64
		opened, period = in.searchKeys(ctx, to, signer)
		if opened != nil {
			step.Hint = "it opens with the keys of " + in.otherPeriod(to.Domain, period)
		}
	}
	if opened != nil {
		in.describe(opened)
	} else if keys != nil {
		step.Hint = openHint(keys, signer)
	}
	in.add(step)
}

// openWith opens the message, also with keys that are known only by their UID.
func (in *inspection) openWith(keys *mikey.KeySet, signer mikey.Party) (*mikey.Opened, error) {
	if !keyfile.IsBare(keys) {
		return in.m.Open(keys, signer)
	}
	// Open matches keys to a message by URI, so both get the same stand-in.
	m, current := *in.m, *keys
	m.Responder.URI, current.Period = keys.URI, keys.Domain.PeriodAt(m.Time)
	opened, err := m.Open(&current, signer)
	if err == nil && opened.ID.Purpose() == mikey.GMK {
		opened.ID = m.CSBID
		opened.Notes = append(opened.Notes, "the responder's URI is unknown, so the key ID is their GUK-ID and not the GMK-ID; --as URI gives that")
	}
	return opened, err
}

// chooseRecipient returns the responder or, if only their keys are at hand or
// they were asked for, the sender of a message with a copy to self.
func (in *inspection) chooseRecipient(ctx context.Context, signer mikey.Party) (mikey.Party, *mikey.KeySet, Step) {
	to, keys, step := in.responder(ctx)
	if keys == nil && in.hasCopyToSelf() && signer.URI != "" && cmp.Or(in.As, signer.URI) == signer.URI {
		own, ownStep := in.keysOf(ctx, signer)
		if own != nil {
			ownStep.Detail += ", for the sender's own copy"
			return signer, own, ownStep
		}
	}
	return to, keys, step
}

func (in *inspection) hasCopyToSelf() bool {
	const typeToSelf = 6 // TS 33.180 E.5
	return slices.ContainsFunc(in.m.Payloads, func(p mikey.Payload) bool { return p.Name == "EXT" && p.Data[1] == typeToSelf })
}

func (in *inspection) responder(ctx context.Context) (mikey.Party, *mikey.KeySet, Step) {
	step := Step{Name: stepRecipient, Result: resultFailed}
	d, err := in.domain(in.m.Responder)
	if err != nil {
		step.Detail = err.Error()
		return mikey.Party{}, nil, step
	}
	to := in.identify(in.m.Responder, d)
	in.report.Responder.URI = to.URI
	switch {
	case to.URI == "":
		i := slices.IndexFunc(in.source.held(), func(k *mikey.KeySet) bool { return keyfile.UID(k) == in.m.Responder.UID })
		if i >= 0 && in.As == "" {
			return to, in.source.held()[i], Step{stepRecipient, resultOK, "keys of UID " + in.m.Responder.UID.String(), ""}
		}
		step.Detail = "the responder's UID is that of no known identity, in any period tried"
	case in.As != "" && in.As != to.URI:
		step.Detail = fmt.Sprintf("the responder is %q, not %q", to.URI, in.As)
	default:
		keys, step := in.keysOf(ctx, to)
		return to, keys, step
	}
	return mikey.Party{}, nil, step
}

// keysOf returns the keys of p, if source has them, and the recipient step. That
// fails, keys or not, if p's period is not that of the message's time.
func (in *inspection) keysOf(ctx context.Context, p mikey.Party) (*mikey.KeySet, Step) {
	keys, err := in.source.keySet(ctx, p.URI, in.timeIn(p.Domain, p.Period))
	step := Step{Name: stepRecipient, Result: resultFailed}
	own := p.Domain.PeriodAt(in.m.Time)
	switch {
	case p.Period != own:
		step.Detail = fmt.Sprintf("the UID is not one of period %d, in which the message's time lies", own)
		step.Hint = fmt.Sprintf("it is that of %q in %s", p.URI, in.otherPeriod(p.Domain, p.Period))
	case err != nil:
		step.Detail = cause(err)
	default:
		step.Result, step.Detail = resultOK, fmt.Sprintf("keys of %q, period %d", keys.URI, keys.Period)
	}
	return keys, step
}

// timeIn returns a time in a period: the message's own, if it can.
func (in *inspection) timeIn(d *mikey.Domain, period uint64) time.Time {
	if period == d.PeriodAt(in.m.Time) {
		return in.m.Time
	}
	return d.PeriodStart(period)
}

// searchKeys tries the recipient's keys of the signer's period, of nearby
// ones, and of any that the key files have.
func (in *inspection) searchKeys(ctx context.Context, to, signer mikey.Party) (*mikey.Opened, uint64) {
	signed := to.Domain.PeriodAt(in.timeIn(signer.Domain, signer.Period))
	for _, period := range append([]uint64{signed}, in.periods(to.Domain, keySpan)...) {
		if period == to.Period {
			continue
		}
		keys, err := in.source.keySet(ctx, to.URI, in.timeIn(to.Domain, period))
		if err != nil {
			continue
		}
		opened, err := in.m.Open(keys, signer)
		if err == nil {
			return opened, period
		}
	}
	return nil, 0
}

// openHint names the likely cause when the right user's keys do not open a message.
func openHint(keys *mikey.KeySet, signer mikey.Party) string {
	if err := keys.Validate(); err != nil {
		return cause(err)
	}
	ours, theirs := cmp.Or(keys.Domain.UIDForm, mikey.UIDRaw), cmp.Or(signer.Domain.UIDForm, mikey.UIDRaw)
	switch {
	case ours != theirs:
		return fmt.Sprintf("the sender signs with UID form %q, and keys of form %q cannot open what is encrypted to that", theirs, ours)
	case keys.Domain.KMSURI == signer.Domain.KMSURI && !keys.Domain.PubEncKey.Equal(signer.Domain.PubEncKey):
		return "the sender's keys and the recipient's come from different master keys"
	default:
		return fmt.Sprintf("the recipient's keys are valid, so the sender encrypted to another UID form than %q, another public key or another period", ours)
	}
}
