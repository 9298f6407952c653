package mikeytool

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/mcxcore/mcxcore/internal/mc/keyfile"
	"github.com/mcxcore/mcxcore/sakke/mikey"
)

// A reading is one way to understand an end of a message. Its URI is empty for
// a hidden identity that was not recognised.
type reading struct {
	mikey.Party
	revoked bool // its certificate is revoked
}

// domain returns the certificate that a receiver would use for one end.
func (in *inspection) domain(id mikey.Identity) (*mikey.Domain, error) {
	return domainOf(in.certificates, id.KMSURI)
}

// identify reads id in domain d. It looks for a hidden one among the known identities.
func (in *inspection) identify(id mikey.Identity, d *mikey.Domain) mikey.Party {
	if id.URI == "" {
		owner, found := findOwner(id.UID, in.identities, d, in.periods(d, searchSpan))
		if found {
			return owner
		}
	}
	return mikey.Party{URI: id.URI, Domain: d, Period: d.PeriodAt(in.m.Time)}
}

// periods returns those to try in d, the message's own first.
func (in *inspection) periods(d *mikey.Domain, span uint64) []uint64 {
	periods := periodsToTry(in.source, d, in.m.Time, span)
	// Keys that are known only by their UID tell their period through the message's URIs.
	uris := slices.DeleteFunc([]string{in.m.Initiator.URI, in.m.Responder.URI}, func(uri string) bool { return uri == "" })
	for _, k := range in.source.held() {
		if keyfile.IsBare(k) && len(uris) > 0 {
			owner, found := findOwner(keyfile.UID(k), uris, d, periods)
			if found {
				periods = append(periods, owner.Period)
			}
		}
	}
	return periods
}

// otherPeriod describes a period that is not that of the message's time.
func (in *inspection) otherPeriod(d *mikey.Domain, period uint64) string {
	if period == unixPeriod(d, in.m.Time) {
		return fmt.Sprintf("period %d, which counts from 1970 and not from 1900", period)
	}
	return describePeriod(d, period)
}

// checkSignature returns the signer, if the signature is valid in any reading.
// The step passes only for the reading that the standard prescribes.
func (in *inspection) checkSignature() (mikey.Party, bool) {
	d, err := in.domain(in.m.Initiator)
	if err == nil {
		signer := in.identify(in.m.Initiator, d)
		err = in.m.Verify(mikey.Party{URI: cmp.Or(in.From, signer.URI), Domain: d})
		if err == nil {
			in.report.Initiator.URI = signer.URI
			in.add(Step{stepSignature, resultOK, "signed by " + in.describeSigner(signer), ""})
			return signer, true
		}
	}
	step := Step{stepSignature, resultFailed, cause(err), ""}
	signer, found := in.searchSigner()
	switch {
	case found:
		in.report.Initiator.URI = signer.URI
		step.Hint = in.signerHint(signer, d)
	case d != nil:
		step.Hint = "no other UID form, nearby period, period of the key files or known certificate fits: the message was changed, or signed under other master keys"
	}
	in.add(step)
	return signer.Party, found && (in.From == "" || in.From == signer.URI)
}

func (in *inspection) describeSigner(p mikey.Party) string {
	if p.URI == "" {
		return fmt.Sprintf("a user of KMS %q whose UID is none of the known identities'", p.Domain.KMSURI)
	}
	return fmt.Sprintf("%q of KMS %q, period %d", p.URI, p.Domain.KMSURI, p.Period)
}

// searchSigner tries every certificate, under its own name and the message's,
// in every UID form, and the named one also in other periods.
func (in *inspection) searchSigner() (reading, bool) {
	id := in.m.Initiator
	for _, c := range in.certificates {
		for _, name := range slices.Compact([]string{cmp.Or(id.KMSURI, c.KMSURI), c.KMSURI}) {
			d := *c.Domain
			d.KMSURI = name
			signer := in.identify(id, &d)
			periods := []uint64{signer.Period}
			if id.URI != "" && c.KMSURI == cmp.Or(id.KMSURI, c.KMSURI) {
				periods = in.periods(&d, searchSpan)
			}
			for _, signer.Period = range periods {
				for _, d.UIDForm = range uidForms {
					if in.m.Verify(signer) == nil {
						return reading{signer, c.revoked}, true
					}
				}
			}
		}
	}
	return reading{}, false
}

// signerHint says how the reading that worked differs from that in expected,
// which is nil if the message names an unknown KMS.
func (in *inspection) signerHint(signer reading, expected *mikey.Domain) string {
	var changes []string
	d := signer.Domain
	holder := in.certificates[slices.IndexFunc(in.certificates, func(c certificate) bool { return c.PubAuthKey == d.PubAuthKey })]
	switch {
	case signer.revoked:
		changes = append(changes, fmt.Sprintf("a revoked certificate of KMS %q", holder.KMSURI))
	case expected == nil || !expected.PubAuthKey.Equal(d.PubAuthKey):
		changes = append(changes, fmt.Sprintf("the public key of KMS %q", holder.KMSURI))
	}
	if d.UIDForm != cmp.Or(holder.UIDForm, mikey.UIDRaw) {
		changes = append(changes, fmt.Sprintf("UID form %q", d.UIDForm))
	}
	if signer.Period != d.PeriodAt(in.m.Time) {
		changes = append(changes, in.otherPeriod(d, signer.Period))
	}
	if len(changes) == 0 {
		return "it is validly signed by " + in.describeSigner(signer.Party)
	}
	return "it would be valid with " + strings.Join(changes, " and ")
}
