package mikeytool

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/mcxcore/mcxcore/sakke/mikey"
)

// searchSpan is how many periods on either side of a message's time are tried
// where trying is cheap: three years of the usual period.
const searchSpan = 36

// A reading is one way to understand an end of a message. Its URI is empty for
// a hidden identity that was not recognised.
type reading struct {
	mikey.Party
	revoked bool // the certificate is
}

// periodsAround returns the period of t, its neighbours from the nearest
// outwards, and the period that a sender gets by counting from 1970.
func periodsAround(d *mikey.Domain, t time.Time, span uint64) []uint64 {
	own := d.PeriodAt(t)
	periods := []uint64{own}
	for step := uint64(1); step <= span; step++ {
		if step <= own {
			periods = append(periods, own-step)
		}
		periods = append(periods, own+step)
	}
	return append(periods, unixPeriod(d, t))
}

func unixPeriod(d *mikey.Domain, t time.Time) uint64 {
	return d.PeriodAt(time.Unix(t.Unix()+time.Date(1900, 1, 1, 0, 0, 0, 0, time.UTC).Unix(), 0))
}

// domain returns the certificate that a receiver would use for one end.
func (in *inspection) domain(id mikey.Identity) (*mikey.Domain, error) {
	if id.KMSURI == "" && len(in.certificates) > 0 {
		return in.certificates[0].Domain, nil
	}
	return domainOf(in.certificates, id.KMSURI)
}

// identify reads id in domain d. It looks for a hidden one among the known identities.
func (in *inspection) identify(id mikey.Identity, d *mikey.Domain) mikey.Party {
	if id.URI == "" {
		for _, period := range periodsAround(d, in.m.Time, searchSpan) {
			if i := slices.IndexFunc(in.identities, func(uri string) bool { return d.UID(uri, period) == id.UID }); i >= 0 {
				return mikey.Party{URI: in.identities[i], Domain: d, Period: period}
			}
		}
	}
	return mikey.Party{URI: id.URI, Domain: d, Period: d.PeriodAt(in.m.Time)}
}

// otherPeriod words a period that is not that of the message's time.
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
		if err = in.m.Verify(mikey.Party{URI: cmp.Or(in.From, signer.URI), Domain: d}); err == nil {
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
		step.Hint = "no other UID form, nearby period or known certificate fits: the message was changed, or signed under other master keys"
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
				periods = periodsAround(&d, in.m.Time, searchSpan)
			}
			for _, signer.Period = range periods {
				for _, d.UIDForm = range []mikey.UIDForm{mikey.UIDRaw, mikey.UIDHex, mikey.UIDBase64} {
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
