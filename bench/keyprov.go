package main

import (
	"context"
	"crypto/rand"
	"errors"
	"net/http"
	"path/filepath"
	"strings"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/lab/labdir"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/internal/tool/roster"
	"github.com/mcxcore/mcxcore/sakke/kmsapi"
)

// keyProv measures a whole keyprov, its synced audit record included. As with a
// handset, the connection is open and the KMS knows the token from an init.
func (b *bench) keyProv(ctx context.Context) error {
	const owners = 1000 // the KMS keeps nothing of an answer, so they may ask again
	for _, k := range []struct {
		name                  string
		limit                 float64
		connections, perBatch int
		signed                bool
	}{
		{"keyprov", 0.8, concurrency, b.size(300), false},
		{"keyprov, lone client", 0, 1, b.size(100), false},
		{"keyprov under a transport key", 0, concurrency, b.size(300), true},
	} {
		err := b.compare(comparison{name: k.name, limit: k.limit, ours: func(c *core) (batch, error) {
			users := c.users[:min(owners, len(c.users))]
			_, err := httpLoad{concurrency, len(users), func(i int) request {
				return c.kmsRequest(users[i], kmsInit, false)
			}}.at(ctx, c.at(admin.KMS))()
			run := httpLoad{k.connections, k.perBatch, func(i int) request {
				return c.kmsRequest(users[i%len(users)], kmsKeyProv, k.signed)
			}}.at(ctx, c.at(admin.KMS))
			if k.signed {
				run = c.withTransportKeys(ctx, users, run)
			}
			return run, err
		}})
		if err != nil {
			return err
		}
	}
	return nil
}

// labKeyProv measures the costliest case: mcx lab with its trace
// on, a token that the KMS has not seen, and a sync for each request.
func (b *bench) labKeyProv(ctx context.Context) error {
	const name = "keyprov at mcx lab, lone client, new token"
	dir := filepath.Join(b.dir, "lab")
	p, err := b.startProcess(ctx, "lab", dir)
	if err != nil {
		return err
	}
	if _, err := p.CPU(); err != nil { // answered once it is ready
		return err
	}
	folder, err := labdir.Open(dir)
	if err != nil {
		return err
	}
	c := &core{Folder: folder, admin: folder.Admin(), services: map[admin.Service]*process{admin.KMS: p}}
	err = b.populate(ctx, c, b.size(100)*(b.Rounds+1))
	if err == nil && b.Profiles != "" {
		_, err = p.ask(askProfile + filepath.Join(b.Profiles, "lab"))
	}
	if err != nil {
		return err
	}
	means, err := b.inTurns(name, httpLoad{1, b.size(100), func(i int) request {
		return c.kmsRequest(c.users[i], kmsKeyProv, false)
	}}.at(ctx, c.at(admin.KMS)))
	if err != nil {
		return err
	}
	b.rows = append(b.rows, row{name: name, timing: means[0], limit: 1.5})
	return b.stopAll()
}

var transportKeys = admin.TransportKeys{Transport: admin.SharedKey{ID: 1, Key: strings.Repeat("5a", 32)}}

// A kmsOperation is a path, and an element that its answer must have.
type kmsOperation struct{ path, element string }

var (
	kmsInit    = kmsOperation{kmsapi.BasePath + "/init", "KmsCertificate"}
	kmsKeyProv = kmsOperation{kmsapi.BasePath + "/keyprov", "UserDecryptKey"}
)

func (c *core) kmsRequest(u user, o kmsOperation, signed bool) request {
	var body []byte
	if signed {
		r := kmsapi.Request{ID: "r" + rand.Text(), UserURI: u.id, KMSURI: c.Config.KMS.URI, Time: time.Now(), URL: c.Config.KMS.URL + o.path}
		body = must.Get(r.Marshal(roster.Security(transportKeys)))
	}
	return request{withBody(u.head(http.MethodPost, o.path), "application/xml", body), o.element}
}

// withTransportKeys gives the users a transport key for as long as run takes.
func (c *core) withTransportKeys(ctx context.Context, users []user, run batch) batch {
	return func() (time.Duration, error) {
		err := each(ctx, len(users), concurrency, func(i int) error {
			return must.Err(c.admin.PutTransportKeys(ctx, users[i].id, transportKeys, false))
		})
		if err != nil {
			return 0, err
		}
		cpu, err := run()
		return cpu, errors.Join(err, each(ctx, len(users), concurrency, func(i int) error {
			return must.Err(c.admin.DeleteTransportKeys(ctx, users[i].id))
		}))
	}
}
