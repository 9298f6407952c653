// Package mikeytool is mcx mikey: it makes MIKEY-SAKKE messages of any kind,
// and takes them apart to say what they hold or why they fail.
package mikeytool

import (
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
	now(ctx context.Context) (time.Time, error)
}

type certificate struct {
	*mikey.Domain
	revoked bool
}

// domainOf returns the valid certificate of a KMS.
func domainOf(certificates []certificate, kmsURI string) (*mikey.Domain, error) {
	var held []string
	for _, c := range certificates {
		if c.KMSURI == kmsURI && !c.revoked {
			return c.Domain, nil
		}
		held = append(held, fmt.Sprintf("%q", c.KMSURI))
	}
	slices.Sort(held)
	return nil, fmt.Errorf("no certificate of KMS %q, only of %s", kmsURI, strings.Join(slices.Compact(held), ", "))
}

type files struct{ keyfile.File }

// Files returns what the files, written by mcx keys fetch, hold between them.
func Files(paths ...string) (Source, error) {
	var all files
	for _, path := range paths {
		f, err := keyfile.Read(path)
		if err != nil {
			return nil, err
		}
		all.KeySets = append(all.KeySets, f.KeySets...)
		all.Domains = append(all.Domains, f.Domains...)
	}
	return all, nil
}

func (f files) certificates(context.Context) (all []certificate, _ error) {
	for _, d := range f.Domains {
		all = append(all, certificate{Domain: d})
	}
	return all, nil
}

func (f files) identities(context.Context) (uris []string, _ error) {
	for _, k := range f.KeySets {
		uris = append(uris, k.URI)
	}
	slices.Sort(uris)
	return slices.Compact(uris), nil
}

func (f files) resolve(_ context.Context, who string) (string, error) { return who, nil }

func (f files) now(context.Context) (time.Time, error) { return time.Now(), nil }

func (f files) keySet(ctx context.Context, uri string, at time.Time) (*mikey.KeySet, error) {
	var other []string
	for _, k := range f.KeySets {
		if k.URI != uri {
			continue
		}
		if k.Period == k.Domain.PeriodAt(at) {
			return k, nil
		}
		other = append(other, describePeriod(k.Domain, k.Period))
	}
	if len(other) > 0 {
		return nil, fmt.Errorf("no keys of %q for %s, only for %s", uri, stamp(at), strings.Join(other, " and "))
	}
	held, _ := f.identities(ctx)
	if len(held) == 0 {
		return nil, errors.New("the key files hold certificates but no private keys")
	}
	return nil, fmt.Errorf("no keys of %q, only of %q", uri, held)
}

func stamp(t time.Time) string { return t.UTC().Format(time.RFC3339) }

func describePeriod(d *mikey.Domain, period uint64) string {
	return fmt.Sprintf("period %d (%s to %s)", period, stamp(d.PeriodStart(period)), stamp(d.PeriodStart(period+1)))
}
