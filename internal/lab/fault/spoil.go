package fault

import (
	"bytes"
	"context"
	"encoding/json"
	"net/http"
	"regexp"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/kms"
	"github.com/mcxcore/mcxcore/internal/service/exchange"
	"github.com/mcxcore/mcxcore/oidc"
	"github.com/mcxcore/mcxcore/sakke/kmsapi"
)

// Each fault leaves all else right, so that a client can tell only by making the
// one check that is under test.

// spoilTokens changes the tokens in a token response.
func (in *httpInjector) spoilTokens(ctx context.Context, o target, body []byte) []byte {
	var issued struct {
		Access string `json:"access_token"`
		ID     string `json:"id_token"`
	}
	if json.Unmarshal(body, &issued) != nil {
		return body
	}
	for _, t := range []struct{ token, expired, missigned string }{
		{issued.Access, expiredToken, missignedToken}, {issued.ID, expiredIDToken, missignedIDToken},
	} {
		if t.token == "" {
			continue
		}
		spoiled := []byte(t.token)
		if in.due(t.expired, o) {
			if old, err := in.expire(ctx, t.token); err == nil && in.strike(ctx, t.expired, o) != nil {
				spoiled = []byte(old)
			}
		}
		if in.strike(ctx, t.missigned, o) != nil {
			alter(spoiled, len(spoiled)-insideSignature)
		}
		body = bytes.Replace(body, []byte(t.token), spoiled, 1)
	}
	return body
}

// expire signs a token's claims again, with an expiry beyond any clock skew.
func (in *httpInjector) expire(ctx context.Context, token string) (string, error) {
	claims, err := oidc.ParseUnverified(token)
	if err != nil {
		return "", err
	}
	claims.Expiry = in.clock.Now().Add(-time.Hour)
	return in.issue(ctx, claims)
}

// insideSignature is a distance from either end of an encoded signature at
// which every bit of a character counts.
const insideSignature = 8

// alter changes one digit of a text in hex or in base64.
func alter(text []byte, i int) {
	if text[i] == '0' {
		text[i] = '1'
	} else {
		text[i] = '0'
	}
}

var xmlSignature = regexp.MustCompile(`<(?:\w+:)?SignatureValue[^>]*>\s*[A-Za-z0-9+/]{16}`)

func (in *Injector) spoilXMLSignature(ctx context.Context, o target, body []byte) []byte {
	if !in.due(badXMLSignature, o) {
		return body
	}
	if at := xmlSignature.FindIndex(body); at != nil && in.strike(ctx, badXMLSignature, o) != nil {
		body = bytes.Clone(body)
		alter(body, at[1]-insideSignature)
	}
	return body
}

// An I_MESSAGE ends in its signature: r and s of 32 octets, and a PVT of 65
// (RFC 6507 3.3). This finds the last digit of s.
var mikeySignature = regexp.MustCompile(`([0-9A-Fa-f])[0-9A-Fa-f]{130}</(?:\w+:)?GKTP>`)

// spoilMIKEY returns nil if an xcap-diff document carries no group key.
func spoilMIKEY(diff []byte) []byte {
	signatures := mikeySignature.FindAllSubmatchIndex(diff, -1)
	if signatures == nil {
		return nil
	}
	diff = bytes.Clone(diff)
	for _, at := range signatures {
		alter(diff, at[2])
	}
	return diff
}

// spoilKeys changes a KMS response before it is wrapped and signed.
func (in *Injector) spoilKeys(r *http.Request, answer kms.Answer) {
	if !in.armed.Load() {
		return
	}
	ctx := r.Context()
	o := target{admin.KMS, exchange.From(ctx).Who(), r.URL.Path}
	if answer.Init != nil && in.strike(ctx, revokedCertificate, o) != nil {
		revoked := *answer.Init
		revoked.Revoked, answer.Init = true, &revoked
	}
	if len(answer.KeySets) == 0 {
		return
	}
	set := &answer.KeySets[0]
	// Another period's keys are well-formed, so only validation tells them apart.
	for _, f := range []struct {
		kind  string
		apply func(earlier kmsapi.KeySet)
	}{
		{wrongPeriod, func(earlier kmsapi.KeySet) { *set = earlier }},
		{corruptRSK, func(earlier kmsapi.KeySet) { set.RSK = earlier.RSK }},
		{corruptSSK, func(earlier kmsapi.KeySet) { set.SSK = earlier.SSK }},
	} {
		if !in.due(f.kind, o) {
			continue
		}
		if earlier, err := answer.KeySet(set.Period - 1); err == nil && in.strike(ctx, f.kind, o) != nil {
			f.apply(earlier)
		}
	}
}
