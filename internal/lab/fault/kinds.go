package fault

import (
	"cmp"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

const (
	expiredToken       = "expired-token"
	missignedToken     = "missigned-token"
	expiredIDToken     = "expired-id-token"
	missignedIDToken   = "missigned-id-token"
	corruptRSK         = "corrupt-rsk"
	corruptSSK         = "corrupt-ssk"
	wrongPeriod        = "wrong-period"
	revokedCertificate = "revoked-certificate"
	badXMLSignature    = "bad-xml-signature"
	badMIKEYSignature  = "bad-mikey-signature"
	malformedDocument  = "malformed-document"
	httpError          = "http-error"
	sipError           = "sip-error"
	delay              = "delay"
	dropNotify         = "drop-notify"
	endSubscription    = "end-subscription"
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
		kind(expiredToken, "the access token has expired, though expires_in says otherwise", admin.IdMS),
		kind(missignedToken, "the access token's signature is wrong", admin.IdMS),
		kind(expiredIDToken, "the ID token has expired", admin.IdMS),
		kind(missignedIDToken, "the ID token's signature is wrong", admin.IdMS),
		kind(corruptRSK, "the RSK is a point on the curve, but fails validation", admin.KMS),
		kind(corruptSSK, "the SSK does not fit its PVT", admin.KMS),
		kind(wrongPeriod, "the identity keys are those of the period before", admin.KMS),
		kind(revokedCertificate, "the KMS's certificate is marked as revoked", admin.KMS),
		kind(badXMLSignature, "the XML signature is wrong (only under a transport key or a CSK)", admin.KMS, admin.CMS, admin.GMS),
		kind(badMIKEYSignature, "the signature of a group key's I_MESSAGE is wrong", admin.GMS),
		kind(malformedDocument, "a fetched document ends halfway", admin.CMS, admin.GMS),
		with(kind(httpError, "an HTTP request is answered with an error", admin.Services()...), "status", "503"),
		with(kind(sipError, "a SUBSCRIBE is answered with an error", admin.CMS, admin.GMS), "status", "503"),
		with(kind(delay, "the answer to an HTTP request or a SUBSCRIBE comes late", admin.Services()...), "delay", "15s"),
		kind(dropNotify, "a NOTIFY is never sent", admin.CMS, admin.GMS),
		with(kind(endSubscription, "a subscription is ended by the core", admin.CMS, admin.GMS), "reason", string(notify.Deactivated)),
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
	case r.User == "":
		return nil, badRequest("a fault needs a user: a login or a service ID")
	case r.Times < 0:
		return nil, badRequest("times must be at least 1, or 0 for a fault that lasts until it is cleared")
	case r.Service != "" && !slices.Contains(f.kind.Services, r.Service):
		return nil, badRequest("%s cannot strike at %.40q, only at %v", r.Kind, r.Service, f.kind.Services)
	case len(r.Match) > maxMatch:
		return nil, badRequest("match is longer than %d bytes", maxMatch)
	}
	for option, given := range map[string]bool{"status": r.Status != 0, "delay": r.Delay != "", "reason": r.Reason != ""} {
		if given && option != f.kind.Option {
			return nil, badRequest("%s takes no %s", r.Kind, option)
		}
	}
	return f, f.readOption()
}

func (f *fault) readOption() (err error) {
	switch f.kind.Option {
	case "status":
		if f.Status == 0 {
			f.Status, err = strconv.Atoi(f.kind.Default)
		}
		if last := map[string]int{httpError: 599, sipError: 699}[f.Kind]; f.Status < 400 || f.Status > last {
			return badRequest("the status of %s must lie between 400 and %d", f.Kind, last)
		}
	case "delay":
		f.Delay = cmp.Or(f.Delay, f.kind.Default)
		if f.wait, err = time.ParseDuration(f.Delay); err != nil || f.wait <= 0 || f.wait > maxDelay {
			return badRequest("the delay must be a duration such as 500ms or 15s, and at most %v", maxDelay)
		}
	case "reason":
		const reasons = "deactivated timeout probation giveup rejected noresource invariant" // RFC 6665 4.1.3
		if f.Reason = cmp.Or(f.Reason, f.kind.Default); !slices.Contains(strings.Fields(reasons), f.Reason) {
			return badRequest("the reason must be one of: %s", reasons)
		}
	}
	return err
}

// Describe gives a fault in the words of the command that sets it.
func Describe(f admin.Fault) string {
	parts := []string{f.Kind + " for " + f.User}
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
