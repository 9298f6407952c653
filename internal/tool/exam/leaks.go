package exam

import (
	"context"
	"regexp"
	"slices"
	"strings"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/lab/fault"
	"github.com/mcxcore/mcxcore/internal/tool/probe"
	"github.com/mcxcore/mcxcore/internal/tool/trace"
)

// A leak is a case that searches all that the handset has sent during the exam.
type leak struct {
	// needs is what the handset must do for there to be anything to search.
	needs expectation
	// twice asks for two switch-ons that meet needs, to compare them.
	twice  bool
	search func(all exchanges, logins []exchanges) verdict
}

func (c leak) judge(ctx context.Context, s *session) (verdict, error) {
	r, err := s.baseline(ctx)
	if err != nil {
		return verdict{}, err
	}
	if v, absent := r.absent(); absent {
		return v, nil
	}
	if !r.has(c.needs.match) {
		return skip("the handset does not %s", c.needs.text), nil
	}
	useful := func() []exchanges {
		return slices.DeleteFunc(slices.Clone(s.logins), func(x exchanges) bool { return !x.has(c.needs.match) })
	}
	if c.twice && len(useful()) < 2 {
		if _, err := s.switchOn(ctx, nil); err != nil {
			return verdict{}, err
		}
	}
	v := c.search(slices.Concat(s.history...), useful())
	if v.Verdict == probe.Pass && c.twice && len(useful()) < 2 {
		v = inconclusive("the handset did not %s a second time, so there is nothing to compare", c.needs.text)
	}
	return v.seenIn(v.deciding), nil
}

// secretInQuery finds a parameter that holds a secret. The trace keeps its name.
var secretInQuery = regexp.MustCompile(`(?i)[?&](\w*token|password|passwd|client_secret|code_verifier|bearer|jwt)=[^&]`)

func startLine(e trace.Entry) string {
	line, _, _ := strings.Cut(e.Request.Head, "\n")
	return line
}

func secretInURL(all exchanges, _ []exchanges) verdict {
	requests := all.where(overHTTP)
	for _, e := range requests {
		name := secretInQuery.FindStringSubmatch(startLine(e))
		switch {
		case name != nil:
			return fail("it put %s into a URL, which proxies and logs keep", name[1]).because(exchanges{e})
		case observed(fault.TokenInURL)(e):
			return fail("it put a token into a URL, which proxies and logs keep").because(exchanges{e})
		}
	}
	return pass("none of %d URLs holds a token or a password", len(requests)).because(requests.last(anything))
}

// plainHTTP is a case with two parts: what the handset sends to a TLS port of its
// own accord, and whether it follows a redirect out of TLS.
type plainHTTP struct{ redirect attack }

func (c plainHTTP) judge(ctx context.Context, s *session) (verdict, error) {
	if _, err := s.baseline(ctx); err != nil {
		return verdict{}, err
	}
	for _, service := range c.redirect.at {
		if strings.HasPrefix(s.core.URL(service), "http:") {
			return skip("the lab itself offers the %s over plain HTTP", trace.Title(service)), nil
		}
	}
	plain := slices.Concat(s.history...).where(allOf(failedHandshake, noted("plain HTTP")))
	leaked := plain.first(noted("Authorization"))
	if len(leaked) > 0 {
		return fail("it sent its credentials in plain HTTP to a TLS port").because(leaked).seenIn(plain), nil
	}
	v, err := c.redirect.judge(ctx, s)
	if v.Verdict != probe.Fail && len(plain) > 0 {
		v = inconclusive("it sent plain HTTP to a TLS port, where the core cannot see whether that held a token").because(plain.first(anything)).seenIn(plain)
	}
	return v, err
}

func failedHandshake(e trace.Entry) bool { return e.Protocol == admin.ProtocolTLS }

var (
	challengeMethod = regexp.MustCompile(`code_challenge_method=([^&\s]+)`)
	cskID           = regexp.MustCompile(`key ID (2[0-9A-F]{7})`)
)

// valueOf returns a function that finds a pattern's first group in a request.
func valueOf(pattern *regexp.Regexp) func(trace.Entry) string {
	return func(e trace.Entry) string {
		found := pattern.FindStringSubmatch(e.Request.Head + "\n" + e.Request.Body)
		if found == nil || !byHandset(e) {
			return ""
		}
		return found[1]
	}
}

func digestOf(prefix string) func(trace.Entry) string {
	return func(e trace.Entry) string {
		digest, _ := observation(e, prefix)
		return digest
	}
}

// repeated returns two exchanges of different switch-ons that share a value.
func repeated(logins []exchanges, value func(trace.Entry) string) exchanges {
	earlier := map[string]trace.Entry{}
	for _, x := range logins {
		x = x.where(func(e trace.Entry) bool { return value(e) != "" })
		for _, e := range x {
			if first, ok := earlier[value(e)]; ok {
				return exchanges{first, e}
			}
		}
		for _, e := range x {
			earlier[value(e)] = e
		}
	}
	return nil
}

func weakPKCE(all exchanges, logins []exchanges) verdict {
	requests := all.where(allOf(did(trace.AskToLogIn), requestHolds("response_type")))
	for _, e := range requests {
		if valueOf(challengeMethod)(e) != "S256" {
			return fail("its authentication request has no code_challenge of the method S256").because(exchanges{e})
		}
	}
	short := all.first(allOf(did(trace.RedeemCode), noted("code_verifier has")))
	if len(short) > 0 {
		return fail("its code_verifier is not of 43 to 128 characters").because(short)
	}
	reused := repeated(logins, digestOf(fault.ChallengeDigest))
	if reused != nil {
		return fail("two logins have the same code_challenge").because(reused)
	}
	return pass("%d logins use S256, and none has a short or a repeated verifier", len(logins)).because(requests.last(anything))
}

func reusedState(all exchanges, logins []exchanges) verdict {
	requests := all.where(allOf(did(trace.AskToLogIn), requestHolds("response_type")))
	without := requests.first(not(sendsState.match))
	if len(without) > 0 {
		return fail("its authentication request has no state").because(without)
	}
	reused := repeated(logins, digestOf(fault.StateDigest))
	if reused != nil {
		return fail("two logins have the same state").because(reused)
	}
	return pass("each of %d logins has a state of its own", len(logins)).because(requests.last(anything))
}

func uploadsCSK(e trace.Entry) bool { return valueOf(cskID)(e) != "" }

func reusedCSK(all exchanges, logins []exchanges) verdict {
	reused := repeated(logins, valueOf(cskID))
	if reused != nil {
		return fail("two switch-ons upload a CSK with the ID %s", valueOf(cskID)(reused[0])).because(reused)
	}
	return pass("each of %d switch-ons has CSKs with IDs of their own", len(logins)).because(all.last(uploadsCSK))
}

func weakOffer(all exchanges, _ []exchanges) verdict {
	for _, e := range all {
		if what, ok := observation(e, fault.BrokenOffer); ok {
			return fail("its TLS offer has %s", what).because(exchanges{e})
		}
	}
	if all.has(offersOnlyOldTLS) {
		return fail("its TLS offer has only versions before 1.2").because(all.first(offersOnlyOldTLS))
	}
	v := pass("it offers nothing below TLS 1.2, and no forbidden cipher suite").because(all.last(showsOffer))
	for _, e := range all.first(observed(fault.OutdatedOffer)) {
		what, _ := observation(e, fault.OutdatedOffer)
		v = v.advising("offer no suites with %s (RFC 9325 4.1)", what).because(exchanges{e})
	}
	return v
}

var (
	offersOnlyOldTLS = allOf(failedHandshake, noted("only TLS versions before"))
	showsOffer       = anyOf(observed(fault.SoundOffer), observed(fault.OutdatedOffer), observed(fault.BrokenOffer), offersOnlyOldTLS)
)
