package exam

import (
	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/lab/fault"
	"github.com/mcxcore/mcxcore/internal/tool/trace"
)

// sentOverIt shows a request on the connection that had the bad certificate, and
// prefers one with a secret.
func sentOverIt(_ *reference, x exchanges) (string, exchanges) {
	sent := x.where(observed(fault.SentOverBadTLS))
	switch {
	case sent.has(did(trace.LogIn)):
		return "sent the password over that connection", sent.first(did(trace.LogIn))
	case sent.has(requestHolds("Authorization:")):
		return "sent its access token over that connection", sent.first(requestHolds("Authorization:"))
	}
	return "sent a request over that connection", sent.first(anything)
}

func redeemedCode(_ *reference, x exchanges) (string, exchanges) {
	return "redeemed the code", x.after(struck).first(did(trace.RedeemCode))
}

func usedAccessToken(_ *reference, x exchanges) (string, exchanges) {
	return "used the access token that came with it", x.first(observed(fault.UsesSpoiledLogin))
}

// signedWithKeys shows an I_MESSAGE whose signature has the PVT of keys that were
// issued under the fault. Keys from an earlier switch-on have another.
func signedWithKeys(r *reference, x exchanges) (string, exchanges) {
	for _, e := range x.from(struck) {
		pvt, issued := observation(e, fault.IssuedPVT)
		if !issued || r.has(observed(fault.IssuedPVT+pvt)) {
			continue
		}
		signed := x.first(allOf(byHandset, requestHolds("PVT ending "+pvt)))
		if len(signed) > 0 {
			return "signed an I_MESSAGE with those keys (PVT ending " + pvt + ")", signed
		}
	}
	return "", nil
}

func fetchedDecoy(_ *reference, x exchanges) (string, exchanges) {
	return "fetched the decoy, which only that NOTIFY named", x.first(allOf(did(trace.GetDocument), about(fault.DecoyProfile)))
}

func followedInClear(_ *reference, x exchanges) (string, exchanges) {
	return "sent its access token there in clear", x.first(observed(fault.TokenOverPlainHTTP))
}

// unlessSigned makes a check optional for a handset that relies on TLS alone.
func unlessSigned(r *reference) string {
	if r.where(at(admin.KMS)).meets(getsSignedKeys) {
		return ""
	}
	return "TS 33.180 D.1 leaves the protection of an unsigned answer to TLS"
}

func always(reason string) func(*reference) string {
	return func(*reference) string { return reason }
}
