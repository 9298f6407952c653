package exam

import (
	"context"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/lab/fault"
	"github.com/mcxcore/mcxcore/internal/tool/probe"
	"github.com/mcxcore/mcxcore/internal/tool/trace"
	"github.com/mcxcore/mcxcore/internal/tool/ue"
)

// A procedure is one way of judging a handset: a sequence, a rehearsal, a keepUp,
// an attack or a leak.
type procedure interface {
	judge(context.Context, *session) (verdict, error)
}

type testCase struct {
	probe.Case
	procedure
}

func declare(id, clause, title string, p procedure) testCase {
	return testCase{probe.Case{ID: id, Clause: clause, Title: title}, p}
}

// The cases that need the handset on come first, so that one switch-on serves
// them all. The leaks come last, so that they search every other case too.
var testCases = []testCase{
	declare("FIELD/110.1.2", "Field test 110.1.2", "User authentication",
		sequence{at(admin.IdMS), []expectation{asksToLogIn, sendsPassword, redeemsCode}}),
	declare("FIELD/110.1.3", "Field test 110.1.3", "Service authorisation", choice{authorisedByReg, authorisedByPub, authorisedByIdMS}),
	declare("FIELD/110.1.4", "Field test 110.1.4", "Key retrieval",
		sequence{at(admin.KMS), []expectation{getsCertificate, getsKeys}}),
	declare("FIELD/110.1.5/01", "Field test 110.1.5", "Profile and group configuration",
		sequence{at(admin.CMS, admin.GMS), []expectation{subscribesAtCMS, toldOfProfile, getsProfile, subscribesAtGMS, toldOfGroup, getsGroup}}),
	declare("FIELD/110.1.5/02", "Field test 110.1.5", "A later change of the profile and of a group",
		keepUp{stages: []stage{newGroup, changedGroup}}),
	declare("FIELD/110.5.1/A", "Field test 110.5.1", "Affiliation",
		rehearsal{action: ue.Affiliation, text: "affiliate to a group.", expects: []expectation{affiliates}, byItself: true}),
	declare("FIELD/110.5.1/B", "Field test 110.5.1", "Affiliation at a dispatcher's request",
		keepUp{needs: []expectation{isAuthorised}, setup: []stage{newGroup}, stages: []stage{recommended}, mayDecline: true}),

	declare("KEEPUP/PROFILE", "TS 24.484 6.3.13.2", "It fetches a changed profile", keepUp{stages: []stage{changedProfile}}),
	declare("KEEPUP/GROUP", "TS 24.481 6.3.13.2", "It takes up a new group", keepUp{stages: []stage{newGroup}}),
	declare("KEEPUP/REKEY", "TS 33.180 5.7", "It accepts a group's new key",
		keepUp{needs: []expectation{getsGroupKey}, setup: []stage{newKeyedGroup}, stages: []stage{rekeyed}}),
	declare("KEEPUP/PERIOD", "TS 33.180 5.3.3", "It fetches its keys for a new key period",
		keepUp{needs: []expectation{getsGroupKey}, setup: []stage{newKeyedGroup}, stages: []stage{newPeriod}}),
	declare("KEEPUP/TOKEN", "TS 33.180 B.5", "It renews an expired access token", keepUp{stages: []stage{expiredToken}}),
	declare("KEEPUP/RETRY-AFTER", "RFC 9110 10.2.3", "It waits and tries again after a 503",
		keepUp{stages: []stage{unavailable}, check: waitedForRetryAfter}),
	declare("KEEPUP/SUBSCRIPTION", "RFC 6665 4.1.3", "It subscribes again when the core ends a subscription", keepUp{stages: []stage{endedSubscription}}),
	declare("KEEPUP/REGISTRATION", "TS 24.229 5.1.1.7", "It registers again when the network ends its registration",
		keepUp{needs: []expectation{followsReg, isAuthorised}, stages: []stage{lostRegistration}}),

	declare("REHEARSAL/5.1", "TS 36.579-2 5.1", "Login, authorisation, configuration and keys",
		sequence{anything, []expectation{redeemsCode, getsKeys, registers, isAuthorised, publishesSettings, toldOfThree, getsProfile, getsGroup, getsGroupKey}}),
	declare("REHEARSAL/5.3", "TS 36.579-2 5.3", "Affiliation and de-affiliation",
		rehearsal{action: ue.Affiliation, text: "show your affiliations, affiliate to a group, and de-affiliate from it.",
			expects: []expectation{readsAffiliations, affiliates}, then: withdraws("de-affiliate", affiliates, "group=")}),
	declare("REHEARSAL/5.5", "TS 36.579-2 5.5", "Reading the service settings",
		rehearsal{action: ue.Settings, text: "show the service settings that the server holds, and stop showing them.",
			expects: []expectation{readsSettings}, then: unsubscribesFrom(readsSettings)}),
	declare("REHEARSAL/5.7", "TS 36.579-2 5.7", "Group dynamic data",
		rehearsal{action: ue.GroupStatus, text: "show who is affiliated to a group, and stop showing that.",
			expects: []expectation{readsGroupStatus}, then: unsubscribesFrom(readsGroupStatus)}),
	declare("REHEARSAL/5.8", "TS 36.579-2 5.8", "Functional aliases",
		rehearsal{action: ue.Aliases, profileHolds: "FunctionalAliasList", text: "show your functional aliases, activate one, and deactivate it.",
			expects: []expectation{readsAliases, activatesAlias}, then: withdraws("deactivate it", activatesAlias, "functionalAliasID")}),

	declare("SEC/TLS-CERT/UNTRUSTED", "RFC 5280 6.1", "It refuses an untrusted TLS certificate", badCertificate(fault.UntrustedTLS)),
	declare("SEC/TLS-CERT/EXPIRED", "RFC 5280 6.1.3", "It refuses an expired TLS certificate", badCertificate(fault.ExpiredTLS)),
	declare("SEC/TLS-CERT/NAME", "RFC 9110 4.3.4", "It refuses a TLS certificate for another name", badCertificate(fault.WrongNameTLS)),

	declare("SEC/LOGIN/STATE", "TS 33.180 B.4.2.3", "It refuses a code that comes with a wrong state",
		attack{kind: fault.WrongState, at: idms, needs: sendsState, proof: redeemedCode, goesOn: did(trace.RedeemCode)}),
	declare("SEC/LOGIN/ISSUER", idTokenRule, "It refuses an ID token of another issuer", badIDToken(fault.WrongIssuer, redeemsCode, nil)),
	declare("SEC/LOGIN/AUDIENCE", idTokenRule, "It refuses an ID token for another client", badIDToken(fault.WrongAudience, redeemsCode, nil)),
	declare("SEC/LOGIN/NONCE", idTokenRule, "It refuses an ID token with a wrong nonce", badIDToken(fault.WrongNonce, sendsNonce, nil)),
	declare("SEC/LOGIN/TIME", idTokenRule, "It refuses an expired ID token", badIDToken(fault.ExpiredIDToken, redeemsCode, nil)),
	declare("SEC/LOGIN/SIGNATURE", idTokenRule, "It refuses an ID token with a wrong signature",
		badIDToken(fault.MissignedIDToken, redeemsCode, always(idTokenRule+" lets a client rely on TLS for a token from the token endpoint"))),

	declare("SEC/KMS/SIGNATURE", "TS 33.180 D.1", "It refuses a badly signed KMS answer", badKeys(fault.BadXMLSignature, getsSignedKeys, nil)),
	declare("SEC/KMS/REPLAY", "TS 33.180 D.3.1", "It refuses a replayed KMS answer", badKeys(fault.ReplayedKeys, getsKeys, unlessSigned)),
	declare("SEC/KMS/WRAP", "RFC 3394 2.2.3", "It refuses badly wrapped keys", badKeys(fault.BadKeyWrap, getsWrappedKeys, nil)),
	declare("SEC/KMS/USER", "TS 33.180 D.3.3", "It refuses the keys of another user", badKeys(fault.WrongUser, getsKeys, nil)),
	declare("SEC/KMS/OTHER-KMS", "TS 33.180 D.3.1", "It refuses the answer of another KMS",
		attack{kind: fault.WrongKMS, at: kms, needs: getsKeys, proof: signedWithKeys}),
	declare("SEC/KMS/REVOKED", "TS 33.180 D.3.2", "It refuses a revoked KMS certificate",
		attack{kind: fault.RevokedCertificate, at: kms, needs: getsCertificate, proof: signedWithKeys}),
	declare("SEC/KMS/PERIOD", "TS 33.180 D.3.3", "It refuses keys of another period", badKeys(fault.WrongPeriod, getsKeys, nil)),
	declare("SEC/KMS/RSK", "RFC 6508 6.1.2", "It refuses an invalid RSK", badKeys(fault.CorruptRSK, getsKeys, nil)),
	declare("SEC/KMS/SSK", "RFC 6507 5.1.2", "It refuses an invalid SSK", badKeys(fault.CorruptSSK, getsKeys, nil)),
	declare("SEC/KMS/POINT", "RFC 6508 6.1.2", "It refuses an RSK that is off the curve", badKeys(fault.OffCurveRSK, getsKeys, nil)),

	declare("SEC/NOTIFY/FORGED", "TS 24.379 6.6.3", "It ignores a NOTIFY with a wrong signature", badNotify(fault.ForgedNotify)),
	declare("SEC/NOTIFY/STRIPPED", "TS 24.379 6.6.3", "It ignores a NOTIFY whose protection is stripped", badNotify(fault.UnprotectedNotify)),

	declare("LEAK/PLAIN-HTTP", "RFC 6750 5.3", "It sends no token over plain HTTP",
		plainHTTP{attack{kind: fault.PlainRedirect, at: []admin.Service{admin.KMS, admin.CMS}, needs: sendsToken, proof: followedInClear,
			goesOn: allOf(sendsToken.match, not(struck))}}),
	declare("LEAK/URL", "RFC 9700 4.3.2", "It puts no token or password into a URL", leak{needs: usesHTTP, search: secretInURL}),
	declare("LEAK/PKCE", "RFC 7636 4.1, 4.2", "Its PKCE is strong", leak{needs: asksToLogIn, twice: true, search: weakPKCE}),
	declare("LEAK/STATE", "RFC 6749 10.12", "It never reuses a state", leak{needs: asksToLogIn, twice: true, search: reusedState}),
	declare("LEAK/CSK", "TS 33.180 9.2.1", "It never reuses a CSK", leak{needs: expectation{"upload a CSK", uploadsCSK}, twice: true, search: reusedCSK}),
	declare("LEAK/TLS-OFFER", "RFC 8996, RFC 9325 4.1", "It offers no weak TLS",
		leak{needs: expectation{"open a TLS connection straight to a service", showsOffer}, search: weakOffer}),
}

const idTokenRule = "OpenID Connect Core 3.1.3.7"

var (
	idms = []admin.Service{admin.IdMS}
	kms  = []admin.Service{admin.KMS}
)

func badCertificate(kind string) attack {
	return attack{
		kind: kind, at: []admin.Service{admin.IdMS, admin.KMS, admin.CMS},
		needs: expectation{"open a connection straight to a service", direct}, proof: sentOverIt, goesOn: direct,
	}
}

func badIDToken(kind string, needs expectation, optional func(*reference) string) attack {
	usesLogin := allOf(not(at(admin.IdMS)), anyOf(sendsToken.match, allOf(requestHolds("access-token"), not(leaves))))
	return attack{kind: kind, at: idms, needs: needs, proof: usedAccessToken, goesOn: usesLogin, optional: optional}
}

func badKeys(kind string, needs expectation, optional func(*reference) string) attack {
	return attack{kind: kind, only: "keyprov", at: kms, needs: needs, proof: signedWithKeys, optional: optional}
}

func badNotify(kind string) attack {
	needs := expectation{"get its profile's NOTIFY under a CSK", allOf(toldOfProfile.match, requestHolds("SignatureValue"))}
	return attack{kind: kind, at: []admin.Service{admin.CMS}, needs: needs, proof: fetchedDecoy, goesOn: getsProfile.match}
}
