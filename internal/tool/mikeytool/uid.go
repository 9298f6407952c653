package mikeytool

import (
	"cmp"
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/mcxcore/mcxcore/internal/mc/keyfile"
	"github.com/mcxcore/mcxcore/internal/tool/keytool"
	"github.com/mcxcore/mcxcore/sakke/mikey"
)

// searchSpan is how many periods on either side of a time are tried where trying
// is cheap: three years of the usual period.
const searchSpan = 36

// periodsToTry returns the period of t, those of the keys that source holds, the
// neighbours from the nearest outwards, and the period that a sender gets by
// counting from 1970.
func periodsToTry(source Source, d *mikey.Domain, t time.Time, span uint64) []uint64 {
	own := d.PeriodAt(t)
	periods := []uint64{own}
	add := func(period uint64) {
		if !slices.Contains(periods, period) {
			periods = append(periods, period)
		}
	}
	for _, k := range source.held() {
		if !keyfile.IsBare(k) {
			add(d.PeriodAt(k.Domain.PeriodStart(k.Period)))
		}
	}
	for step := uint64(1); step <= span; step++ {
		if step <= own {
			add(own - step)
		}
		add(own + step)
	}
	add(unixPeriod(d, t))
	return periods
}

func unixPeriod(d *mikey.Domain, t time.Time) uint64 {
	return d.PeriodAt(time.Unix(t.Unix()+time.Date(1900, 1, 1, 0, 0, 0, 0, time.UTC).Unix(), 0))
}

// findOwner looks for the identity and period that a UID was made of. A few
// identities are also tried in every period since the first.
func findOwner(uid mikey.UID, identities []string, d *mikey.Domain, periods []uint64) (mikey.Party, bool) {
	const maxHashes = 200_000
	for period := uint64(0); period < periods[0] && len(periods)*max(len(identities), 1) < maxHashes; period++ {
		periods = append(periods, period)
	}
	for _, period := range periods {
		for _, uri := range identities {
			if d.UID(uri, period) == uid {
				return mikey.Party{URI: uri, Domain: d, Period: period}, true
			}
		}
	}
	return mikey.Party{}, false
}

// ownerIn looks for the owner of a UID among the identities of source.
func ownerIn(ctx context.Context, source Source, uid mikey.UID, at time.Time) (mikey.Party, bool, error) {
	identities, err := source.identities(ctx)
	if err != nil {
		return mikey.Party{}, false, err
	}
	certificates, err := source.certificates(ctx)
	for _, c := range certificates {
		owner, found := findOwner(uid, identities, c.Domain, periodsToTry(source, c.Domain, at, searchSpan))
		if found {
			return owner, true, nil
		}
	}
	return mikey.Party{}, false, err
}

// A UIDQuery asks for the UID of an identity, or for the owner of a UID.
type UIDQuery struct {
	Who    string // a URI, a login of a lab, or a UID
	At     keytool.Time
	Period *uint64 // if set, it replaces At
	// KMS chooses among the source's certificates. Without a source it is the
	// KMS's URI, and KeyPeriod and KeyOffset are its parameters.
	KMS                  string
	KeyPeriod, KeyOffset uint64
}

// A UIDReport is a UID with all that it is made of (TS 33.180 F.2.1).
type UIDReport struct {
	URI       string    `json:"uri"`
	KMSURI    string    `json:"kms_uri"`
	KeyPeriod uint64    `json:"key_period"`
	KeyOffset uint64    `json:"key_offset"`
	Period    uint64    `json:"period"`
	ValidFrom time.Time `json:"valid_from"`
	ValidTo   time.Time `json:"valid_to"`
	UID       string    `json:"uid"`
	Base64    string    `json:"uid_base64"`
}

// UID answers a query. source may be nil if the query has the KMS's parameters.
func UID(ctx context.Context, source Source, q UIDQuery) (*UIDReport, error) {
	if source == nil {
		source = files{keyfile.File{Domains: []*mikey.Domain{{KMSURI: q.KMS, KeyPeriod: q.KeyPeriod, KeyOffset: q.KeyOffset}}}}
	}
	now, err := source.now(ctx)
	if err != nil {
		return nil, err
	}
	p, err := q.party(ctx, source, cmp.Or(q.At.Resolve(now), now))
	if err != nil {
		return nil, err
	}
	d := p.Domain
	uid := d.UID(p.URI, p.Period)
	return &UIDReport{
		URI: p.URI, KMSURI: d.KMSURI, KeyPeriod: d.KeyPeriod, KeyOffset: d.KeyOffset,
		Period: p.Period, ValidFrom: d.PeriodStart(p.Period), ValidTo: d.PeriodStart(max(p.Period, p.Period+1)),
		UID: uid.String(), Base64: base64.StdEncoding.EncodeToString(uid[:]),
	}, nil
}

func (q UIDQuery) party(ctx context.Context, source Source, at time.Time) (mikey.Party, error) {
	if uid, ok := keyfile.ParseUID(q.Who); ok {
		owner, found, err := ownerIn(ctx, source, uid, at)
		if err == nil && !found {
			err = fmt.Errorf("%s is the UID of no known identity, in any period tried", uid)
		}
		return owner, err
	}
	certificates, err := source.certificates(ctx)
	if err != nil {
		return mikey.Party{}, err
	}
	d, err := domainOf(certificates, q.KMS)
	if err != nil {
		return mikey.Party{}, err
	}
	uri, err := source.resolve(ctx, q.Who)
	if err == nil && (uri == "" || len(uri) > maxURI || len(d.KMSURI) > maxURI) {
		err = errors.New("a URI must have 1 to 65535 octets")
	}
	return mikey.Party{URI: uri, Domain: d, Period: *cmp.Or(q.Period, new(d.PeriodAt(at)))}, err
}

// maxURI is what the two-octet lengths of a UID's input can express.
const maxURI = 1<<16 - 1

// String describes the UID for a person.
func (r *UIDReport) String() string {
	var b strings.Builder
	line(&b, "Identity", "%s", r.URI)
	line(&b, "KMS", "%s, period length %d s, offset %d s", r.KMSURI, r.KeyPeriod, r.KeyOffset)
	line(&b, "Period", "%d, from %s to %s", r.Period, stamp(r.ValidFrom), stamp(r.ValidTo))
	line(&b, "UID", "%s", r.UID)
	line(&b, "Base64", "%s", r.Base64)
	return b.String()
}
