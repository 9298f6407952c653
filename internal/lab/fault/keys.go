package fault

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/kms"
	"github.com/mcxcore/mcxcore/internal/service/exchange"
	"github.com/mcxcore/mcxcore/sakke"
	"github.com/mcxcore/mcxcore/sakke/eccsi"
	"github.com/mcxcore/mcxcore/sakke/kmsapi"
	"github.com/mcxcore/mcxcore/sakke/mikey"
)

const otherKMSURI = "kms.other.invalid"

// otherMasters are the master keys of the KMS that WrongKMS imitates.
var otherMasters = sync.OnceValues(func() (*sakke.MasterKey, *eccsi.MasterKey) {
	return sakke.GenerateMasterKey(), eccsi.GenerateMasterKey()
})

var errNotWrapped = errors.New("the keys are not wrapped")

// A keyFault prepares a change to an answer with keys. The change is applied
// only if the fault then strikes.
type keyFault func(ctx context.Context, in *Injector, answer kms.Answer) (apply func(), err error)

// Another period's keys are well-formed, so only validation tells them apart.
var keyFaults = []struct {
	kind    string
	prepare keyFault
}{
	{WrongPeriod, fromEarlierKeys(func(set *kmsapi.KeySet, earlier kmsapi.KeySet) { *set = earlier })},
	{CorruptRSK, fromEarlierKeys(func(set *kmsapi.KeySet, earlier kmsapi.KeySet) { set.RSK = earlier.RSK })},
	{CorruptSSK, fromEarlierKeys(func(set *kmsapi.KeySet, earlier kmsapi.KeySet) { set.SSK = earlier.SSK })},
	{WrongUser, keysOfAnotherUser},
	{WrongKMS, keysOfAnotherKMS},
	{OffCurveRSK, rskOffCurve},
	{ReplayedKeys, datedYesterday},
	{BadKeyWrap, wrappedWrongly},
}

// spoilKeys changes a KMS response before it is wrapped and signed.
func (in *Injector) spoilKeys(r *http.Request, answer kms.Answer) {
	if !in.watching.Load() {
		return
	}
	ctx := r.Context()
	t := in.as(in.targetOf(admin.KMS, r), exchange.From(ctx).Who())
	if answer.Init != nil {
		in.spoilCertificate(ctx, t, answer)
	}
	if len(answer.KeySets) == 0 {
		return
	}
	for _, f := range keyFaults {
		if !in.due(f.kind, t) {
			continue
		}
		apply, err := f.prepare(ctx, in, answer)
		if err == nil && in.strike(ctx, f.kind, t) != nil {
			apply()
		}
	}
	if in.concerned(t) {
		// Each issue has a PVT of its own, which every signature repeats (RFC 6507 3.3).
		pvt := answer.KeySets[0].PVT
		exchange.Observe(ctx, fmt.Sprintf("%s%X", IssuedPVT, pvt[len(pvt)-8:]))
	}
}

func (in *Injector) spoilCertificate(ctx context.Context, t target, answer kms.Answer) {
	cert := *answer.Init
	if in.strike(ctx, RevokedCertificate, t) != nil {
		cert.Revoked = true
	}
	if in.strike(ctx, WrongKMS, t) != nil {
		enc, auth := otherMasters()
		cert.KMSURI, cert.PubEncKey, cert.PubAuthKey = otherKMSURI, enc.PublicKey().Bytes(), auth.PublicKey().Bytes()
		answer.KMSURI = otherKMSURI
	}
	answer.Init = &cert
}

func fromEarlierKeys(mix func(set *kmsapi.KeySet, earlier kmsapi.KeySet)) keyFault {
	return func(_ context.Context, _ *Injector, answer kms.Answer) (func(), error) {
		earlier, err := answer.KeySet(answer.KeySets[0].Period - 1)
		return func() { mix(&answer.KeySets[0], earlier) }, err
	}
}

// keysOfAnotherUser uses an identity that nobody can have, as its keys are valid.
func keysOfAnotherUser(ctx context.Context, in *Injector, answer kms.Answer) (func(), error) {
	other := "sip:" + strings.ToLower(rand.Text()[:8]) + "@other.invalid"
	keys, err := in.kms.Load().IssueKeys(ctx, other, answer.KeySets[0].Period)
	return func() { answer.UserURI, answer.KeySets[0] = other, *kmsapi.NewKeySet(keys) }, err
}

func keysOfAnotherKMS(ctx context.Context, in *Injector, answer kms.Answer) (func(), error) {
	set := &answer.KeySets[0]
	own, err := in.kms.Load().IssueKeys(ctx, set.UserURI, set.Period)
	if err != nil {
		return nil, err
	}
	enc, auth := otherMasters()
	domain := *own.Domain
	domain.KMSURI, domain.PubEncKey, domain.PubAuthKey = otherKMSURI, enc.PublicKey(), auth.PublicKey()
	keys, err := mikey.IssueKeySet(&domain, enc, auth, set.UserURI, set.Period)
	return func() { answer.KMSURI, *set = otherKMSURI, *kmsapi.NewKeySet(keys) }, err
}

func rskOffCurve(_ context.Context, _ *Injector, answer kms.Answer) (func(), error) {
	rsk := bytes.Clone(answer.KeySets[0].RSK)
	rsk[len(rsk)-1] ^= 1
	return func() { answer.KeySets[0].RSK = rsk }, nil
}

// datedYesterday makes what a recorded answer would be: only its Time is wrong.
func datedYesterday(_ context.Context, _ *Injector, answer kms.Answer) (func(), error) {
	return func() { answer.Time = answer.Time.Add(-day) }, nil
}

// wrappedWrongly keeps the signing key, so that the signature stays valid.
func wrappedWrongly(_ context.Context, _ *Injector, answer kms.Answer) (func(), error) {
	security := answer.Security
	if security == nil {
		return nil, errNotWrapped
	}
	return func() {
		right := security.Transport
		if security.Integrity == nil {
			security.Integrity = &right
		}
		security.Transport.Secret = make([]byte, kmsapi.SharedKeySize)
		rand.Read(security.Transport.Secret)
		answer.NewTransportKey, answer.NewIntegrityKey = nil, nil
	}, nil
}
