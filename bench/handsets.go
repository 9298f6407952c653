package main

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"net/http"
	"strings"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/load"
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
		{"keyprov", 1.6, crowd, b.size(300), false},
		{"keyprov, lone client", 1.6, 1, b.size(100), false},
		{"keyprov under a transport key", 0, crowd, b.size(300), true},
	} {
		err := b.contest(contest{name: k.name, limit: k.limit, ours: func(c *core) (batch, error) {
			users := c.users[:min(owners, len(c.users))]
			kms := c.target(c.services[admin.KMS], c.Config.KMS.Listen)
			_, err := httpLoad{crowd, len(users), c.kmsRequests(users, "/init", "KmsCertificate", false)}.at(ctx, kms)()
			run := httpLoad{k.connections, k.perBatch, c.kmsRequests(users, "/keyprov", "UserDecryptKey", k.signed)}.at(ctx, kms)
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

var transportKeys = admin.TransportKeys{Transport: admin.SharedKey{ID: 1, Key: strings.Repeat("5a", 32)}}

func (c *core) kmsRequests(users []user, operation, want string, signed bool) func(int) (raw, want []byte) {
	path, security := kmsapi.BasePath+operation, transportKeys.Security()
	return func(i int) ([]byte, []byte) {
		u := users[i%len(users)]
		var body []byte
		if signed {
			r := kmsapi.Request{ID: "r" + rand.Text(), UserURI: u.id, KMSURI: c.Config.KMS.URI, Time: time.Now(), URL: c.Config.KMS.URL + path}
			body = must(r.Marshal(security))
		}
		return rawRequest(http.MethodPost, path, u.token, "application/xml", body), []byte(want)
	}
}

// withTransportKeys gives the users a transport key for as long as run takes.
func (c *core) withTransportKeys(ctx context.Context, users []user, run batch) batch {
	return func() (time.Duration, error) {
		err := each(ctx, len(users), crowd, func(i int) error {
			return errOf(c.admin.PutTransportKeys(ctx, users[i].id, transportKeys, false))
		})
		if err != nil {
			return 0, err
		}
		cpu, err := run()
		return cpu, errors.Join(err, each(ctx, len(users), crowd, func(i int) error {
			return errOf(c.admin.DeleteTransportKeys(ctx, users[i].id))
		}))
	}
}

// switchOn measures all four services while the handsets of mcx load switch on.
// No user does so twice, so no token is known and no key message is ready.
func (b *bench) switchOn(ctx context.Context) error {
	return b.contest(contest{name: "Switch-on with a token in hand", limit: 10, ours: func(c *core) (batch, error) {
		handsets, done := min(b.size(100), len(c.users)/(b.Rounds+1)), 0
		return func() (time.Duration, error) {
			var before, after time.Duration
			var beforeErr, afterErr error
			result, err := load.SwitchOn(ctx, c.Folder, done, load.Options{
				Handsets: handsets, Concurrency: crowd, Timeout: patience,
				Starting: func() { before, beforeErr = c.CPU() },
				AllOn:    func() { after, afterErr = c.CPU() },
			})
			if err == nil && result.Failed > 0 {
				var table bytes.Buffer
				err = errors.Join(result.Print(&table), errors.New(table.String()))
			}
			done += handsets
			return (after - before) / time.Duration(handsets), errors.Join(err, beforeErr, afterErr)
		}, nil
	}})
}
