package fault

import (
	"cmp"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

// The kinds of fault.
const (
	UntrustedTLS  = "untrusted-tls"
	ExpiredTLS    = "expired-tls"
	WrongNameTLS  = "wrong-name-tls"
	PlainRedirect = "plain-redirect"

	WrongState       = "wrong-state"
	ExpiredToken     = "expired-token"
	MissignedToken   = "missigned-token"
	RefusedToken     = "refused-token"
	ExpiredIDToken   = "expired-id-token"
	MissignedIDToken = "missigned-id-token"
	WrongIssuer      = "wrong-issuer"
	WrongAudience    = "wrong-audience"
	WrongNonce       = "wrong-nonce"

	CorruptRSK         = "corrupt-rsk"
	CorruptSSK         = "corrupt-ssk"
	OffCurveRSK        = "off-curve-rsk"
	WrongPeriod        = "wrong-period"
	RevokedCertificate = "revoked-certificate"
	ReplayedKeys       = "replayed-keys"
	BadKeyWrap         = "bad-key-wrap"
	WrongUser          = "wrong-user"
	WrongKMS           = "wrong-kms"

	BadXMLSignature   = "bad-xml-signature"
	BadMIKEYSignature = "bad-mikey-signature"
	NextPeriod        = "next-period"
	ForgedNotify      = "forged-notify"
	UnprotectedNotify = "unprotected-notify"

	MalformedDocument = "malformed-document"
	HTTPError         = "http-error"
	SIPError          = "sip-error"
	Delay             = "delay"
	DropNotify        = "drop-notify"
	EndSubscription   = "end-subscription"
)

const (
	// maxDelay keeps a late answer within the listener's default deadline.
	maxDelay = time.Minute
	maxMatch = 256
)

// Kinds returns the catalogue.
func Kinds() []admin.FaultKind {
	kind := func(name, description string, at ...admin.Service) admin.FaultKind {
		return admin.FaultKind{Name: name, Description: description, Services: at}
	}
	with := func(k admin.FaultKind, option, value string) admin.FaultKind {
		k.Option, k.Default = option, value
		return k
	}
	return []admin.FaultKind{
		kind(UntrustedTLS, "the TLS certificate is from an authority that nobody trusts", admin.Services()...),
		kind(ExpiredTLS, "the TLS certificate has expired", admin.Services()...),
		kind(WrongNameTLS, "the TLS certificate is for another name", admin.Services()...),
		kind(PlainRedirect, "a request with a token is redirected to plain HTTP", admin.KMS, admin.CMS, admin.GMS),
		kind(WrongState, "the redirect that ends a login has another state", admin.IdMS),
		kind(ExpiredToken, "the access token has expired, though expires_in says otherwise", admin.IdMS),
		kind(MissignedToken, "the access token's signature is wrong", admin.IdMS),
		kind(RefusedToken, "the access token in use is refused as expired; a new one works", admin.KMS, admin.CMS, admin.GMS),
		kind(ExpiredIDToken, "the ID token has expired", admin.IdMS),
		kind(MissignedIDToken, "the ID token's signature is wrong", admin.IdMS),
		kind(WrongIssuer, "the ID token names another issuer", admin.IdMS),
		kind(WrongAudience, "the ID token is for another client", admin.IdMS),
		kind(WrongNonce, "the ID token has another nonce (only if the request had one)", admin.IdMS),
		kind(CorruptRSK, "the RSK is a point on the curve, but fails validation", admin.KMS),
		kind(CorruptSSK, "the SSK does not fit its PVT", admin.KMS),
		kind(OffCurveRSK, "the RSK is no point on the curve", admin.KMS),
		kind(WrongPeriod, "the identity keys are those of the period before", admin.KMS),
		kind(RevokedCertificate, "the KMS's certificate is marked as revoked", admin.KMS),
		kind(ReplayedKeys, "the answer with the identity keys is dated a day ago", admin.KMS),
		kind(BadKeyWrap, "the identity keys are wrapped under another key (only under a transport key)", admin.KMS),
		kind(WrongUser, "the identity keys are those of another user", admin.KMS),
		kind(WrongKMS, "the certificate and the identity keys are those of another KMS", admin.KMS),
		kind(BadXMLSignature, "the XML signature is wrong (only under a transport key or a CSK)", admin.KMS, admin.CMS, admin.GMS),
		kind(BadMIKEYSignature, "the signature of a group key's I_MESSAGE is wrong", admin.GMS),
		kind(NextPeriod, "a group key's I_MESSAGE is valid, but of the next key period", admin.GMS),
		kind(ForgedNotify, "a NOTIFY under a CSK has a wrong signature, and names a decoy profile", admin.CMS),
		kind(UnprotectedNotify, "a NOTIFY that is due under a CSK comes in clear, and names a decoy profile", admin.CMS),
		kind(MalformedDocument, "a fetched document ends halfway", admin.CMS, admin.GMS),
		with(kind(HTTPError, "an HTTP request is answered with an error", admin.Services()...), "status", "503"),
		with(kind(SIPError, "a SUBSCRIBE is answered with an error", admin.CMS, admin.GMS), "status", "503"),
		with(kind(Delay, "the answer to an HTTP request or a SUBSCRIBE comes late", admin.Services()...), "delay", "15s"),
		kind(DropNotify, "a NOTIFY is never sent", admin.CMS, admin.GMS),
		with(kind(EndSubscription, "a subscription is ended by the core", admin.CMS, admin.GMS), "reason", string(notify.Deactivated)),
	}
}

func badRequest(format string, args ...any) error {
	return admin.Errorf(http.StatusBadRequest, format, args...)
}

// newFault checks a request and fills in its defaults.
func newFault(r admin.FaultRequest) (*fault, error) {
	kinds := Kinds()
	i := slices.IndexFunc(kinds, func(k admin.FaultKind) bool { return k.Name == r.Kind })
	if i < 0 {
		return nil, badRequest("%.40q is no kind of fault; mcx fault kinds lists them", r.Kind)
	}
	f := &fault{Fault: admin.Fault{FaultRequest: r}, kind: kinds[i]}
	switch {
	case r.User == "" && r.Source == "" && r.UEID == "":
		return nil, badRequest("a fault needs a user, a source address or a UE ID")
	case IsTLS(r.Kind) && r.Source == "" && r.UEID == "":
		return nil, badRequest("%s strikes before the login, so it needs a source address or a UE ID", r.Kind)
	case r.Times < 0:
		return nil, badRequest("times must be at least 1, or 0 for a fault that lasts until it is cleared")
	case r.Service != "" && !slices.Contains(f.kind.Services, r.Service):
		return nil, badRequest("%s cannot strike at %.40q, only at %v", r.Kind, r.Service, f.kind.Services)
	case len(r.Match) > maxMatch || len(r.UEID) > maxMatch:
		return nil, badRequest("the match or the UE ID is longer than %d bytes", maxMatch)
	}
	for option, given := range map[string]bool{"status": r.Status != 0, "delay": r.Delay != "", "reason": r.Reason != ""} {
		if given && option != f.kind.Option {
			return nil, badRequest("%s takes no %s", r.Kind, option)
		}
	}
	if err := f.readSource(); err != nil {
		return nil, err
	}
	return f, f.readOption()
}

func (f *fault) readSource() error {
	if f.Source == "" {
		return nil
	}
	prefixes, err := config.Prefixes([]string{f.Source})
	if err != nil {
		return badRequest("the source %.60q is no IP address or prefix, such as 192.0.2.7 or 192.0.2.0/24", f.Source)
	}
	f.source = prefixes[0]
	return nil
}

func (f *fault) readOption() (err error) {
	switch f.kind.Option {
	case "status":
		if f.Status == 0 {
			f.Status, err = strconv.Atoi(f.kind.Default)
		}
		last := map[string]int{HTTPError: 599, SIPError: 699}[f.Kind]
		if f.Status < 400 || f.Status > last {
			return badRequest("the status of %s must lie between 400 and %d", f.Kind, last)
		}
	case "delay":
		f.Delay = cmp.Or(f.Delay, f.kind.Default)
		f.wait, err = time.ParseDuration(f.Delay)
		if err != nil || f.wait <= 0 || f.wait > maxDelay {
			return badRequest("the delay must be a duration such as 500ms or 15s, and at most %v", maxDelay)
		}
	case "reason":
		const reasons = "deactivated timeout probation giveup rejected noresource invariant" // RFC 6665 4.1.3
		f.Reason = cmp.Or(f.Reason, f.kind.Default)
		if !slices.Contains(strings.Fields(reasons), f.Reason) {
			return badRequest("the reason must be one of: %s", reasons)
		}
	}
	return err
}

// Describe gives a fault in the words of the command that sets it.
func Describe(f admin.Fault) string {
	whom := slices.DeleteFunc([]string{f.User, f.UEID, f.Source}, func(s string) bool { return s == "" })
	parts := []string{f.Kind + " for " + strings.Join(whom, " at ")}
	if f.Status != 0 {
		parts = append(parts, "status "+strconv.Itoa(f.Status))
	}
	for _, part := range [][2]string{{"by ", f.Delay}, {"reason ", f.Reason}, {"at the ", string(f.Service)}, {"matching ", f.Match}} {
		if part[1] != "" {
			parts = append(parts, part[0]+part[1])
		}
	}
	often := cmp.Or(map[int]string{0: "until cleared", 1: "once"}[f.Times], strconv.Itoa(f.Times)+" times")
	return strings.Join(append(parts, often), ", ")
}
