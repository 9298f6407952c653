package exam

import (
	"net/http"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/lab/fault"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/tool/trace"
)

// What a handset does in a switch-on.
var (
	usesHTTP      = expectation{"use HTTP", overHTTP}
	sendsToken    = expectation{"send its token over HTTP", allOf(overHTTP, requestHolds("Authorization:"))}
	asksToLogIn   = expectation{"send the authentication request", did(trace.AskToLogIn)}
	sendsState    = expectation{"send a state", allOf(did(trace.AskToLogIn), requestHolds("state="))}
	sendsNonce    = expectation{"send a nonce", allOf(did(trace.AskToLogIn), requestHolds("nonce="))}
	sendsPassword = expectation{"log in by name and password", did(trace.LogIn)}
	redeemsCode   = expectation{"redeem the code", did(trace.RedeemCode)}

	getsCertificate = expectation{"fetch the KMS's certificate", did(trace.InitKeys)}
	getsKeys        = expectation{"fetch its identity keys", did(trace.ProvisionKeys)}
	getsSignedKeys  = expectation{"get its keys signed under a transport key", allOf(getsKeys.match, responseHolds("SignatureValue"))}
	getsWrappedKeys = expectation{"get its keys wrapped under a transport key", allOf(getsKeys.match, responseHolds("CipherValue"))}

	subscribesAtCMS = expectation{"subscribe at the CMS", allOf(at(admin.CMS), did(trace.Subscribe))}
	toldOfProfile   = expectation{"accept the NOTIFY of its profile", allOf(did(trace.Notify), about("user-profile"))}
	toldOfThree     = expectation{"follow its three configuration documents at once", allOf(toldOfProfile.match, about("ue-config"), about("service-config"))}
	getsProfile     = expectation{"fetch its profile", allOf(did(trace.GetDocument), about("user-profile"))}
	subscribesAtGMS = expectation{"subscribe at the GMS", allOf(at(admin.GMS), did(trace.Subscribe))}
	toldOfGroup     = expectation{"accept the NOTIFY of a group", allOf(did(trace.Notify), about(mcdoc.GroupAUID))}
	getsGroup       = expectation{"fetch the group", allOf(did(trace.GetDocument), about(mcdoc.GroupAUID))}
	getsGroupKey    = expectation{"accept a group key", trace.Entry.CarriesGroupKey}
)

// ofOwnGroup narrows an expectation to the group that the exam has made.
func ofOwnGroup(text string, e expectation) expectation {
	return expectation{text, allOf(e.match, about(groupPrefix))}
}

// The changes that a handset has to follow.
var (
	getsNewGroup = ofOwnGroup("fetch the new group", getsGroup)

	changedProfile = stage{(*scene).renameUser, toldOfProfile, []expectation{getsProfile}}
	newGroup       = stage{(*scene).addGroup, toldOfProfile, []expectation{getsProfile, ofOwnGroup("subscribe to the new group", toldOfGroup), getsNewGroup}}
	changedGroup   = stage{(*scene).renameGroup, ofOwnGroup("accept the NOTIFY of a changed group", toldOfGroup), []expectation{ofOwnGroup("fetch it", getsGroup)}}
	newKeyedGroup  = stage{(*scene).addGroup, toldOfProfile, []expectation{getsNewGroup, ofOwnGroup("subscribe to the new group's key", getsGroupKey)}}
	rekeyed        = stage{(*scene).rekey, ofOwnGroup("accept the NOTIFY with a group's new key", getsGroupKey), nil}
	newPeriod      = stage{
		under(admin.FaultRequest{Kind: fault.NextPeriod, Match: groupPrefix, Times: 1}, (*scene).rekey),
		expectation{"accept a group key of the next key period", struck},
		[]expectation{{"ask the KMS for its keys again", getsKeys.match}},
	}
	expiredToken = stage{
		under(admin.FaultRequest{Kind: fault.RefusedToken, Service: admin.CMS}, (*scene).renameUser),
		expectation{"meet a 401 for its expired token", struck},
		[]expectation{{"get a new token", did(trace.RefreshToken, trace.RedeemCode)}, getsProfile},
	}
	unavailable = stage{
		under(admin.FaultRequest{Kind: fault.HTTPError, Status: http.StatusServiceUnavailable, Service: admin.CMS, Match: "user-profile", Times: 1}, (*scene).renameUser),
		expectation{"meet a 503 with Retry-After", struck},
		[]expectation{{"ask again", getsProfile.match}},
	}
	lostRegistration = stage{
		(*scene).deregister,
		expectation{"accept the NOTIFY that ends its registration", allOf(did(trace.Report), requestHolds("terminated"))},
		[]expectation{{"register again", registers.match}, isAuthorised},
	}
	recommended = stage{
		(*scene).recommend,
		expectation{"accept a dispatcher's request", did(trace.Command)},
		[]expectation{{"affiliate to that group", allOf(affiliates.match, requestHolds(groupPrefix))}},
	}
	endedSubscription = stage{
		(*scene).endSubscription,
		expectation{"accept the end of its subscription", allOf(did(trace.Terminate), struck)},
		[]expectation{{"subscribe again", subscribesAtCMS.match}},
	}
)
