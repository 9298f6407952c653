package probe

import (
	"context"

	"github.com/mcxcore/mcxcore/sakke/mikey"
)

// ownPrefix starts the identifiers that are not ETSI's.
const ownPrefix = "MCX/"

// A procedure is what a case does. It returns what it saw, in a few words.
type procedure func(*run, context.Context) (string, error)

type testCase struct {
	Case
	procedure procedure
}

func etsi(id, clause, title string, p procedure) testCase {
	return testCase{Case{id, "TS 103 564 " + clause, title}, p}
}

func own(id, clause, title string, p procedure) testCase {
	return testCase{Case{ownPrefix + id, clause, title}, p}
}

var testCases = []testCase{
	etsi("REGAUTH/IDMSAUTH/01", "7.4.1", "User authentication at the IdMS", (*run).plugtestsLogin),
	etsi("REGAUTH/3PRTYREG/REGISTER/01", "7.4.2", "Service authorisation by REGISTER", (*run).authoriseByRegister),
	etsi("REGAUTH/PUBLISH/REGISTER/01", "7.4.3", "Service authorisation by PUBLISH", (*run).authoriseByPublish),
	etsi("AFFIL/DET/01", "7.7.1", "A user determines their own affiliations", (*run).ownAffiliations),
	etsi("AFFIL/DET/02", "7.7.2", "A user determines another's affiliations", (*run).othersAffiliations),
	etsi("AFFIL/CHANGE/01", "7.7.3", "A user changes their own affiliations", (*run).ownChange),
	etsi("AFFIL/CHANGE/02", "7.7.4", "A user changes another's affiliations in mandatory mode", (*run).mandatoryChange),
	etsi("AFFIL/CHANGE/03", "7.7.5", "A user changes another's affiliations in negotiated mode", (*run).negotiatedChange),
	etsi("CSC-CMS/UECONF/UE/01", "7.9.1", "A handset subscribes to its UE configuration", (*run).ueConfiguration),
	etsi("CSC-CMS/UPROCONF/UE/01", "7.9.2", "A handset subscribes to the default user profile", (*run).defaultProfile),
	etsi("CSC-CMS/SERVCONF/UE/01", "7.9.3", "A handset subscribes to the service configuration", (*run).serviceConfiguration),
	etsi("CSC-CMS/SERVCONF/MCSSERV/01", "7.9.4", "An MC server subscribes to the service configuration", (*run).serversConfiguration),
	etsi("CSC-GMS/GROUP/UE/01", "7.9.5", "A handset subscribes to a group", (*run).handsetsGroup),
	etsi("CSC-GMS/GROUP/MCSSERV/01", "7.9.6", "An MC server subscribes to a group", (*run).serversGroup),
	etsi("CSC/MULTIPLESUBS/UE/01", "7.9.7", "One subscription to three CMS documents", (*run).threeDocuments),
	etsi("CSC/MULTIPLESUBSGMSGROUP/UE/01", "7.9.8", "One subscription to two groups", (*run).twoGroups),
	etsi("SEC/KEYMDOWNLOAD/WPROXY/01", "7.10.1", "A client downloads keys through the HTTP proxy", download((*accounts).keyHolder, proxied)),
	etsi("SEC/KEYMDOWNLOAD/WPROXY/02", "7.10.2", "An MC server downloads keys through the HTTP proxy", download((*accounts).server, proxied)),
	etsi("SEC/KEYMDOWNLOAD/WPROXY/03", "7.10.3", "A GMS downloads keys through the HTTP proxy", download((*accounts).gms, proxied)),
	etsi("SEC/KEYMDOWNLOAD/WOPROXY/01", "7.10.4", "A client downloads keys directly", download((*accounts).keyHolder, direct)),
	etsi("SEC/KEYMDOWNLOAD/WOPROXY/02", "7.10.5", "An MC server downloads keys directly", download((*accounts).server, direct)),
	etsi("SEC/KEYMDOWNLOAD/WOPROXY/03", "7.10.6", "A GMS downloads keys directly", download((*accounts).gms, direct)),
	etsi("SEC/KEYDIST/CSK/01", "7.10.7", "A client uploads its CSK to the MC server", (*run).uploadCSK),
	etsi("SEC/KEYDIST/GMK/01", "7.10.8", "The GMS sends a member the group's key", (*run).groupKey),
	etsi("SEC/XMLENCRYPT/REGAUTH/01", "7.10.17", "Service authorisation with an encrypted body", (*run).encryptedAuthorisation),

	own("LOGIN/01", "TS 33.180 B.4, B.5", "Login with today's scopes, a token that servers can verify, and a refresh", (*run).currentLogin),
	own("KEYDIST/GMK/01", "TS 33.180 E.2", "Two members get the same group key", (*run).sharedGroupKey),
	own("KEYDIST/PCK/01", "TS 33.180 E.3", "A PCK goes from one user to another", transfer(mikey.PCK, (*accounts).handset, (*accounts).peer)),
	own("KEYDIST/CSK/01", "TS 33.180 E.4", "A CSK goes from a user to an MC server", transfer(mikey.CSK, (*accounts).handset, (*accounts).server)),
	own("KEYDIST/CSK/02", "TS 24.484 6.3.13", "The CMS takes a CSK and protects its NOTIFY", (*run).protectedSubscription),
	own("KEYDIST/MUSIK/01", "TS 33.180 annex E", "A MuSiK goes from an MC server to a user", transfer(mikey.MuSiK, (*accounts).server, (*accounts).handset)),
	own("REGROUP/01", "TS 24.481 6.3.14, 6.3.15", "A temporary group is formed, keyed and torn down", (*run).regroup),
	own("REFUSE/NOTOKEN/01", "TS 24.482 A.2.3", "Requests without a token are refused", (*run).noToken),
	own("REFUSE/BADTOKEN/01", "TS 33.180 B.10", "A token with an altered signature is refused", (*run).badToken),
	own("REFUSE/FOREIGN/01", "TS 33.180 5.3.3", "Another user's keys and profile are refused", (*run).foreignIdentity),
	own("REFUSE/NONMEMBER/01", "TS 24.481 7.2.12", "A group and its key are refused to a non-member", (*run).nonMember),
}
