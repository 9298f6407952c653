// Package mikeytool is mcx mikey: it makes MIKEY-SAKKE messages of any kind,
// and takes them apart to say what they hold or why they fail.
package mikeytool

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/mcxcore/mcxcore/internal/mc/keyfile"
	"github.com/mcxcore/mcxcore/sakke/mikey"
)

// A Source has certificates and private keys: key files, or a lab.
type Source interface {
	certificates(ctx context.Context) ([]certificate, error)
	// identities lists the URIs that a hidden identity may stand for.
	identities(ctx context.Context) ([]string, error)
	// resolve turns a login into a URI, and leaves a URI as it is.
	resolve(ctx context.Context, who string) (string, error)
	keySet(ctx context.Context, uri string, at time.Time) (*mikey.KeySet, error)
	// held returns the key sets that are at hand without asking a KMS.
	held() []*mikey.KeySet
	now(ctx context.Context) (time.Time, error)
}

// resolveParty reads a URI, a login or a UID. For a UID of a known identity it
// also gives the domain and period. Any other UID becomes its keyfile.UIDName.
func resolveParty(ctx context.Context, source Source, who string, at time.Time) (mikey.Party, error) {
	uid, ok := keyfile.ParseUID(who)
	if !ok {
		uri, err := source.resolve(ctx, who)
		return mikey.Party{URI: uri}, err
	}
	owner, found, err := ownerIn(ctx, source, uid, at)
	if !found {
		owner.URI = keyfile.UIDName(uid)
	}
	return owner, err
}

type certificate struct {
	*mikey.Domain
	revoked bool
}

// domainOf returns the valid certificate of a KMS, or the first if kmsURI is empty.
func domainOf(certificates []certificate, kmsURI string) (*mikey.Domain, error) {
	if len(certificates) == 0 {
		return nil, errors.New("the key files hold no certificate")
	}
	var held []string
	for _, c := range certificates {
		if c.KMSURI == cmp.Or(kmsURI, c.KMSURI) && !c.revoked {
			return c.Domain, nil
		}
		held = append(held, fmt.Sprintf("%q", c.KMSURI))
	}
	slices.Sort(held)
	return nil, fmt.Errorf("no certificate of KMS %q, only of %s", kmsURI, strings.Join(slices.Compact(held), ", "))
}

type files struct{ keyfile.File }

// Files returns a source of what key files hold.
func Files(f *keyfile.File) Source { return files{*f} }

func (f files) held() []*mikey.KeySet { return f.KeySets }

func (f files) certificates(context.Context) (all []certificate, _ error) {
	for _, d := range f.Domains {
		all = append(all, certificate{Domain: d})
	}
	return all, nil
}

func (f files) identities(context.Context) (uris []string, _ error) {
	for _, k := range f.KeySets {
		if !keyfile.IsBare(k) {
			uris = append(uris, k.URI)
		}
	}
	slices.Sort(uris)
	return slices.Compact(uris), nil
}

func (f files) resolve(_ context.Context, who string) (string, error) { return who, nil }

func (f files) now(context.Context) (time.Time, error) { return time.Now(), nil }

func (f files) keySet(_ context.Context, uri string, at time.Time) (*mikey.KeySet, error) {
	var other, held []string
	for _, k := range f.KeySets {
		period := k.Domain.PeriodAt(at)
		switch {
		case keyfile.IsBare(k) && (k.URI == uri || keyfile.UID(k) == k.Domain.UID(uri, period)):
			named := *k
			named.URI, named.Period = uri, period
			return &named, nil
		case k.URI != uri:
			held = append(held, k.URI)
		case k.Period == period:
			return k, nil
		default:
			other = append(other, describePeriod(k.Domain, k.Period))
		}
	}
	if len(other) > 0 {
		return nil, fmt.Errorf("no keys of %q for %s, only for %s", uri, stamp(at), strings.Join(other, " and "))
	}
	slices.Sort(held)
	if len(held) == 0 {
		return nil, errors.New("the key files hold certificates but no private keys")
	}
	return nil, fmt.Errorf("no keys of %q, only of %q", uri, slices.Compact(held))
}

func stamp(t time.Time) string { return t.UTC().Format(time.RFC3339) }

func describePeriod(d *mikey.Domain, period uint64) string {
	return fmt.Sprintf("period %d (%s to %s)", period, stamp(d.PeriodStart(period)), stamp(d.PeriodStart(period+1)))
}
