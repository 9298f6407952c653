package mikeytool

import (
	"context"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/lab/labdir"
	"github.com/mcxcore/mcxcore/internal/service/clock"
	"github.com/mcxcore/mcxcore/internal/tool/keytool"
	"github.com/mcxcore/mcxcore/sakke/kmsapi"
	"github.com/mcxcore/mcxcore/sakke/mikey"
)

type lab struct {
	folder *labdir.Folder
	admin  *admin.Client
	clock  *clock.Network
}

// Lab returns the running core of a lab folder, whose KMS issues keys as they
// are needed and records that in its audit log.
func Lab(f *labdir.Folder) Source {
	network := &clock.Network{Next: f.Transport}
	return lab{f, admin.NewClient(f.Endpoints, network, f.AdminToken), network}
}

func (l lab) certificates(ctx context.Context) ([]certificate, error) {
	listed, err := l.admin.Certificates(ctx)
	if err != nil {
		return nil, err
	}
	var all []certificate
	for _, entry := range listed {
		parsed, err := kmsapi.ParseCertificates([]byte(entry.XML))
		if err != nil {
			return nil, err
		}
		for _, c := range parsed {
			c.Revoked, c.UIDForm = false, mikey.UIDForm(entry.UIDForm) // a revoked one can still explain a failure
			d, err := c.Domain()
			if err != nil {
				return nil, err
			}
			all = append(all, certificate{d, entry.Revoked})
		}
	}
	return all, nil
}

func (l lab) identities(ctx context.Context) ([]string, error) {
	accounts, err := l.admin.AllAccounts(ctx)
	if err != nil {
		return nil, err
	}
	servers, err := l.admin.Servers(ctx)
	if err != nil {
		return nil, err
	}
	e := l.folder.Endpoints
	uris := []string{e.GMS.Signer, e.GMS.PSI, e.CMS.PSI}
	for _, s := range servers {
		uris = append(uris, s.ID)
	}
	for _, a := range accounts {
		uris = append(uris, a.IDs().All()...)
	}
	return uris, nil
}

func (l lab) resolve(ctx context.Context, who string) (string, error) {
	return keytool.Identity(ctx, l.admin, who)
}

func (l lab) keySet(ctx context.Context, uri string, at time.Time) (*mikey.KeySet, error) {
	f, err := keytool.Fetch(ctx, l.folder.Dir, uri, at)
	if err != nil {
		return nil, err
	}
	return f.KeySets[0], nil
}

func (lab) held() []*mikey.KeySet { return nil }

// now reads the lab's clock, which may have been moved.
func (l lab) now(ctx context.Context) (time.Time, error) {
	_, err := l.admin.KeyDomain(ctx)
	return l.clock.Now(), err
}
