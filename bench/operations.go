package main

import (
	"crypto/sha256"
	"slices"
	"time"

	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/internal/testutil/yardstick"
	"github.com/mcxcore/mcxcore/sakke"
	"github.com/mcxcore/mcxcore/sakke/eccsi"
	"github.com/mcxcore/mcxcore/sakke/mikey"
)

// A fixture is a domain with one user, who sends keys to themselves.
type fixture struct {
	enc    *sakke.MasterKey
	auth   *eccsi.MasterKey
	keys   *mikey.KeySet
	key    mikey.Key
	now    time.Time
	lastID mikey.UID
}

type cost struct {
	cpu   time.Duration
	bytes int64
}

// newFixture also measures what it costs a process to become able to issue and
// encapsulate, which means something only on the first call.
func newFixture() (*fixture, cost) {
	f := &fixture{auth: eccsi.GenerateMasterKey(), key: mikey.GenerateKey(mikey.GMK), now: time.Now()}
	before := liveHeap()
	start := yardstick.CPU()
	f.enc = sakke.GenerateMasterKey()
	must.Get(f.enc.PublicKey().Encapsulate(f.newID(), f.key.Secret[:]))
	tables := cost{yardstick.CPU() - start, liveHeap() - before}

	d := &mikey.Domain{
		KMSURI: "kms.mcx.example", KeyPeriod: mikey.DefaultKeyPeriod,
		PubEncKey: f.enc.PublicKey(), PubAuthKey: f.auth.PublicKey(),
	}
	f.keys = must.Get(mikey.IssueKeySet(d, f.enc, f.auth, "sip:alice@mcx.example", d.PeriodAt(f.now)))
	return f, tables
}

// newID returns an identifier that nothing has been computed for.
func (f *fixture) newID() []byte {
	f.lastID = sha256.Sum256(f.lastID[:])
	return f.lastID[:]
}

func (f *fixture) operations() []*operation {
	return slices.Concat(f.sakkeOperations(), f.eccsiOperations(), f.mikeyOperations())
}

func (f *fixture) sakkeOperations() []*operation {
	public, receiver := f.enc.PublicKey(), f.keys.Receiver
	id, secret := f.keys.UID().Identifier(mikey.UIDRaw), f.key.Secret[:]
	data := must.Get(public.Encapsulate(id, secret))
	return []*operation{{
		name: "Issue an RSK", limit: 0.3, batch: 30,
		op:     func() error { return must.Err(f.enc.Issue(f.newID())) },
		peerOp: "sakke-issue", peerArgs: [][]byte{f.enc.Bytes(), id},
	}, {
		name: "Encapsulate to a new recipient", limit: 0.5, batch: 16,
		op:     func() error { return must.Err(public.Encapsulate(f.newID(), secret)) },
		peerOp: "sakke-encapsulate", peerArgs: [][]byte{public.Bytes(), id, secret},
	}, {
		name: "Decapsulate with a prepared key", limit: 2.5, batch: 4,
		op:     func() error { return must.Err(receiver.Decapsulate(data)) },
		peerOp: "sakke-decapsulate", peerArgs: [][]byte{public.Bytes(), id, receiver.Bytes(), data},
	}, {
		name: "Prepare and validate a new RSK", batch: 1,
		op: func() error { return must.Get(sakke.NewReceiverKey(public, id, receiver.Bytes())).Validate() },
	}}
}

func (f *fixture) eccsiOperations() []*operation {
	public, signer := f.auth.PublicKey(), f.keys.Signer
	id, message := f.keys.UID().Identifier(mikey.UIDRaw), must.Get(f.build())
	signature := signer.Sign(message)
	return []*operation{{
		name: "ECCSI issue", batch: 200,
		op:     func() error { f.auth.Issue(id); return nil },
		peerOp: "eccsi-issue", peerArgs: [][]byte{slices.Concat(f.auth.Bytes(), public.Bytes()[1:]), id},
	}, {
		name: "ECCSI sign", batch: 200,
		op:     func() error { signer.Sign(message); return nil },
		peerOp: "eccsi-sign", peerArgs: [][]byte{public.Bytes(), id, signer.SSK(), signer.PVT(), message},
	}, {
		name: "ECCSI verify", batch: 40,
		op:     func() error { return public.Verify(id, message, signature) },
		peerOp: "eccsi-verify", peerArgs: [][]byte{public.Bytes(), id, message, signature},
	}}
}

func (f *fixture) mikeyOperations() []*operation {
	message := must.Get(f.build())
	return []*operation{{
		name: "Build a GMK message", batch: 16,
		op: func() error { return must.Err(f.build()) },
	}, {
		name: "Open a GMK message", batch: 4,
		op: func() error {
			return must.Err(must.Get(mikey.Parse(message)).Open(f.keys, mikey.Party{URI: f.keys.URI}))
		},
	}}
}

func (f *fixture) build() ([]byte, error) {
	parameters := &mikey.KeyParameters{Activation: f.now, Groups: []string{"sip:fire@mcx.example"}}
	return mikey.Build(f.key, f.keys, mikey.Party{URI: f.keys.URI}, mikey.BuildOptions{Time: f.now, Parameters: parameters})
}
