package keytool

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/lab/labdir"
	"github.com/mcxcore/mcxcore/internal/mc/keyfile"
	"github.com/mcxcore/mcxcore/internal/service/clock"
	"github.com/mcxcore/mcxcore/internal/tool/roster"
	"github.com/mcxcore/mcxcore/sakke/kmsapi"
	"github.com/mcxcore/mcxcore/sakke/mikey"
)

// A Request asks a KMS for one key set, as its owner would.
type Request struct {
	// Who is a login, or the ID of a user or server.
	Who string
	At  Time
	// Token is the owner's access token. If it is empty, the lab's IdMS mints
	// one; otherwise Who must be a URI.
	Token string
	// Security defaults, if Token is empty, to the owner's keys at the lab's KMS.
	Security *kmsapi.Security
	// Note, if set, is told of the KMS's deviations and of a renewed TrK.
	Note func(text string)
}

// Fetch returns the validated keys of who from the lab in dir, for a time or
// for now, with the other domains that its KMS knows.
func Fetch(ctx context.Context, dir, who string, at time.Time) (*keyfile.File, error) {
	f, err := labdir.Open(dir)
	if err != nil {
		return nil, err
	}
	return Request{Who: who, At: At(at)}.Fetch(ctx, f)
}

// Fetch makes the request of the core that f describes.
func (r Request) Fetch(ctx context.Context, f *labdir.Folder) (*keyfile.File, error) {
	client, err := r.client(ctx, f)
	if err != nil {
		return nil, err
	}
	keys, err := client.KeySet(ctx, client.UserURI, r.At.Resolve(client.Now()))
	if err != nil {
		return nil, err
	}
	file := &keyfile.File{KeySets: []*mikey.KeySet{keys}, Domains: []*mikey.Domain{keys.Domain}}
	cache, err := client.Certificates(ctx, 0)
	if err != nil {
		r.note("other domains' certificates are left out: %v", err)
		return file, nil
	}
	for _, cert := range cache.Certificates {
		if cert.Revoked || file.Domain(cert.KMSURI) != nil {
			continue
		}
		domain, err := cert.Domain()
		if err != nil {
			r.note("a certificate is left out: %v", err)
			continue
		}
		file.Domains = append(file.Domains, domain)
	}
	return file, nil
}

func (r Request) client(ctx context.Context, f *labdir.Folder) (*kmsapi.Client, error) {
	network := &clock.Network{Next: f.Transport}
	var reported []string
	client := &kmsapi.Client{
		URL: f.Endpoints.KMS.URL, KMSURI: f.Endpoints.KMS.URI, UserURI: r.Who, Security: r.Security,
		HTTPClient: &http.Client{Transport: network, Timeout: 30 * time.Second},
		Now:        network.Now,
		Token:      func(context.Context) (string, error) { return r.Token, nil },
		Report: func(rule, text string) {
			if !slices.Contains(reported, text) {
				reported = append(reported, text)
				r.note("%s (%s)", text, rule)
			}
		},
	}
	// With borrowed keys a renewal is left for their owner to take up.
	if r.Security != nil {
		client.Renewed = func(s kmsapi.Security) {
			r.note("the KMS renewed the transport key: key %d is needed from now on", s.Transport.ID)
		}
	}
	if r.Token != "" {
		return client, nil
	}
	core := admin.NewClient(f.Endpoints, network, f.AdminToken)
	owner, err := resolve(ctx, core, r.Who)
	if err != nil {
		return nil, err
	}
	minted, err := core.MintToken(ctx, owner.token)
	if err != nil {
		return nil, err
	}
	client.UserURI, r.Token = owner.uri, minted.AccessToken
	if r.Security == nil {
		client.Security, err = owner.borrow(ctx, core)
	}
	return client, err
}

// Borrow returns the keys that who shares with the KMS, or nil if there are none.
func Borrow(ctx context.Context, core *admin.Client, who string) (*kmsapi.Security, error) {
	owner, err := resolve(ctx, core, who)
	if err != nil {
		return nil, err
	}
	return owner.borrow(ctx, core)
}

// borrow chooses among the party's identities as the KMS does.
func (p party) borrow(ctx context.Context, core *admin.Client) (*kmsapi.Security, error) {
	listed, err := core.TransportKeys(ctx)
	if err != nil {
		return nil, err
	}
	for _, uri := range append([]string{p.uri}, p.identities...) {
		if slices.ContainsFunc(listed, func(k admin.TransportKeyInfo) bool { return k.URI == uri }) {
			keys, err := core.RevealTransportKeys(ctx, uri)
			return roster.Security(keys), err
		}
	}
	return nil, nil
}

func (r Request) note(format string, args ...any) {
	if r.Note != nil {
		r.Note(fmt.Sprintf(format, args...))
	}
}
