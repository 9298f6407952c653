package probe_test

import (
	"bytes"
	"net"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/lab/labtest"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/internal/tool/probe"
)

// wantFailure wants the first case to fail at a step, for a cause, and all
// others to be skipped because of it.
func wantFailure(t *testing.T, report *probe.Report, step, cause string) {
	t.Helper()
	want := probe.Fail
	for _, r := range report.Cases {
		if r.Verdict != want || !strings.Contains(r.Step, step) || !strings.Contains(r.Detail, cause) {
			t.Errorf("%s: %s at %q: %s\nwant %s at %q: %s", r.ID, r.Verdict, r.Step, r.Detail, want, step, cause)
		}
		want, cause = probe.Skip, "blocked by what failed "+report.Cases[0].ID
	}
}

func TestOneCauseFailsOneCase(t *testing.T) {
	t.Parallel()
	l := labtest.Start(t, labtest.Options{})
	failing := func(parts ...string) middlebox {
		return func(req *http.Request, next http.RoundTripper) (*http.Response, error) {
			if slices.ContainsFunc(parts, func(part string) bool { return strings.Contains(req.URL.Path, part) }) {
				return &http.Response{StatusCode: http.StatusNotFound, Proto: "HTTP/1.1", Body: http.NoBody}, nil
			}
			return next.RoundTrip(req)
		}
	}
	for _, c := range []struct {
		broken []string
		cases  []string
	}{
		{[]string{"/authorize"}, []string{"IDMSAUTH", "UECONF", "SERVCONF/UE", "PCK", "FOREIGN"}},
		{[]string{"user-profile"}, []string{"GROUP/UE", "GMK", "NONMEMBER"}},
		{[]string{"/init"}, []string{"WOPROXY", "PCK", "MUSIK"}},
		{[]string{"/keyprov", "user-profile"}, []string{"GROUP/UE", "WOPROXY", "PCK"}},
	} {
		report := run(t, failing(c.broken...).before(fromOutside(t, l, c.cases...)))
		if report.Failed != len(c.broken) || report.Passed > 0 {
			t.Errorf("with %v broken: %s", c.broken, report.Summary())
		}
	}
}

// withToken is a core that takes every request for path to be that token's.
func withToken(path, token string) middlebox {
	return func(req *http.Request, next http.RoundTripper) (*http.Response, error) {
		if strings.Contains(req.URL.Path, path) {
			req.Header.Set("Authorization", "Bearer "+token)
		}
		return next.RoundTrip(req)
	}
}

// withHeader is a core that gets a field wrong in its answers for path.
func withHeader(path, name, value string) middlebox {
	return func(req *http.Request, next http.RoundTripper) (*http.Response, error) {
		resp, err := next.RoundTrip(req)
		if err == nil && strings.Contains(req.URL.Path, path) {
			resp.Header.Set(name, value)
		}
		return resp, err
	}
}

// A breakage is a fault, a middlebox or a change to SIP, and where it stops a case.
type breakage struct {
	id          string
	fault       admin.FaultRequest
	middlebox   middlebox
	sip         [2]string // a text to replace between the probe and the IMS, and one as long
	step, cause string
}

func breakages(alicesToken string) []breakage {
	const server, gms = "sip:mcptt@mcx.example", "sip:other-gms@mcx.example"
	fault := func(id, kind, user, step, cause string) breakage {
		return breakage{id: id, fault: admin.FaultRequest{Kind: kind, User: user}, step: step, cause: cause}
	}
	broken := func(id string, m middlebox, step, cause string) breakage {
		return breakage{id: id, middlebox: m, step: step, cause: cause}
	}
	garbled := func(id, from, to, step, cause string) breakage {
		return breakage{id: id, sip: [2]string{from, to}, step: step, cause: cause}
	}
	return []breakage{
		garbled("REGAUTH/3PRTYREG/REGISTER/01", "access-token", "access-taken", "SUBSCRIBE", "SIP 4"),
		garbled("REGAUTH/PUBLISH/REGISTER/01", "access-token", "access-taken", "PUBLISH the token", "SIP 4"),
		garbled("AFFIL/DET/01", "Event: presence", "Event: pretence", "SUBSCRIBE", "SIP 4"),
		garbled("AFFIL/DET/02", `entity="sip:bob`, `entity="sip:rob`, "SUBSCRIBE", "the NOTIFY is about"),
		garbled("AFFIL/CHANGE/01", "</presence>", "</pretence>", "SUBSCRIBE", "pretence"),
		garbled("AFFIL/CHANGE/02", "Event: presence", "Event: pretence", "SUBSCRIBE", "SIP 4"),
		garbled("AFFIL/CHANGE/03", "calling-user-id", "calling-user-xx", "MESSAGE", "the MESSAGE came from"),
		garbled("SEC/KEYDIST/CSK/01", "application/mikey", "application/mikex", "PUBLISH the token", "SIP 4"),
		garbled("SEC/XMLENCRYPT/REGAUTH/01", "DigestValue>", "DigestVolue>", "REGISTER", "SIP 4"),
		fault("REGAUTH/IDMSAUTH/01", "missigned-id-token", "alice", "log in as alice", "signature"),
		broken("REGAUTH/IDMSAUTH/01", rewriting("/token", `"refresh_token"`, `"other_token"`), "log in as alice", "no refresh_token"),
		fault("CSC-CMS/UECONF/UE/01", "malformed-document", "alice", "GET org.3gpp.mcptt.ue-config", "malformed"),
		broken("CSC-CMS/UECONF/UE/01", rewriting("ue-config", `urn:uuid:6d63`, "urn:uuid:0000"), "GET", "for another UE"),
		broken("CSC/MULTIPLESUBS/UE/01", rewriting("user-profile", `XUI-URI="sip:alice`, `XUI-URI="sip:bob`), "GET", "that of sip:bob"),
		broken("CSC-CMS/UPROCONF/UE/01", withHeader("user-profile", "ETag", `"stale"`), "GET org.3gpp.mcptt.user-profile", `the ETag is "stale"`),
		fault("CSC-CMS/SERVCONF/UE/01", "sip-error", "alice", "SUBSCRIBE", "SIP 503"),
		broken("CSC-CMS/SERVCONF/UE/01", rewriting("service-config", `(</?)common>`, "${1}uncommon>"), "GET", "fails its schema"),
		fault("CSC-CMS/SERVCONF/MCSSERV/01", "http-error", server, "GET", "503"),
		fault("CSC-GMS/GROUP/UE/01", "drop-notify", "alice", "SUBSCRIBE to sip:gms", "no NOTIFY came"),
		broken("CSC-GMS/GROUP/UE/01", rewriting("byGroupID", `uri="sip:fire`, `uri="sip:ice`), "GET", `that of "sip:ice`),
		fault("CSC-GMS/GROUP/MCSSERV/01", "malformed-document", server, "as "+server, "malformed"),
		broken("CSC/MULTIPLESUBS/UE/01", withHeader("user-profile", "Content-Type", "text/xml"), "user-profile", "media type"),
		broken("CSC/MULTIPLESUBSGMSGROUP/UE/01", withHeader("byGroup/sip:chat", "ETag", ""), "byGroup/sip:chat", "the NOTIFY said"),
		fault("SEC/KEYMDOWNLOAD/WPROXY/01", "bad-xml-signature", "carol", "init as carol", "signature"),
		fault("SEC/KEYMDOWNLOAD/WPROXY/02", "corrupt-rsk", server, "keyprov for "+server, "RSK"),
		fault("SEC/KEYMDOWNLOAD/WPROXY/03", "revoked-certificate", gms, "init as "+gms, "revoked"),
		fault("SEC/KEYMDOWNLOAD/WOPROXY/01", "wrong-period", "carol", "keyprov", "period"),
		broken("SEC/KEYMDOWNLOAD/WOPROXY/01", rewriting("/init", `(?s)<Signature.*</Signature>`, ""), "init", "not signed"),
		fault("SEC/KEYMDOWNLOAD/WOPROXY/02", "corrupt-ssk", server, "keyprov", "SSK"),
		fault("SEC/KEYMDOWNLOAD/WOPROXY/03", "http-error", gms, "init", "503"),
		fault("SEC/KEYDIST/GMK/01", "bad-mikey-signature", "alice", "open the I_MESSAGE", "signature"),

		fault("MCX/LOGIN/01", "expired-token", "alice", "verify the access tokens", "expired"),
		fault("MCX/KEYDIST/GMK/01", "bad-mikey-signature", "bob", "open the I_MESSAGE as bob", "signature"),
		fault("MCX/KEYDIST/PCK/01", "corrupt-rsk", "bob", "keyprov for sip:bob", "RSK"),
		fault("MCX/KEYDIST/CSK/01", "corrupt-ssk", "alice", "keyprov for sip:alice", "SSK"),
		fault("MCX/KEYDIST/CSK/02", "bad-xml-signature", "alice", "SUBSCRIBE", "the NOTIFY is unreadable"),
		fault("MCX/KEYDIST/MUSIK/01", "wrong-period", server, "keyprov for "+server, "period"),
		broken("MCX/REGROUP/01", rewriting("-b@", `(?s)<\w+:on-network-regrouped.*on-network-regrouped>`, ""), "-b@", "no on-network-regrouped"),
		broken("MCX/REFUSE/NOTOKEN/01", withToken("keyprov", alicesToken), "keys of sip:alice@mcx.example as a handset with no token", "granted"),
		fault("MCX/REFUSE/NOTOKEN/01", "sip-error", "alice", "subscription to the profile of sip:alice@mcx.example as alice", "503"),
		broken("MCX/REFUSE/BADTOKEN/01", withToken("byGroupID", alicesToken), "fire@mcx.example as a handset with an altered token", "granted"),
		broken("MCX/REFUSE/FOREIGN/01", withToken("user-profile", alicesToken), "profile-0.xml as bob", "granted"),
		fault("MCX/REFUSE/FOREIGN/01", "http-error", "bob", "as bob", "should have been refused with 401"),
		broken("MCX/REFUSE/NONMEMBER/01", withToken("byGroupID", alicesToken), "as dave", "granted"),
	}
}

// garblingRelay passes TCP on to a server, and replaces a text in both directions.
// On loopback, one read returns whole messages.
func garblingRelay(t *testing.T, server, from, to string) string {
	ln := must.Get(new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0"))
	t.Cleanup(func() { ln.Close() })
	relay := func(dst, src net.Conn) {
		defer dst.Close()
		buffer := make([]byte, 1<<16)
		for n, err := src.Read(buffer); err == nil; n, err = src.Read(buffer) {
			_, _ = dst.Write(bytes.ReplaceAll(buffer[:n], []byte(from), []byte(to)))
		}
	}
	go func() {
		for near, err := ln.Accept(); err == nil; near, err = ln.Accept() {
			far, err := new(net.Dialer).DialContext(t.Context(), "tcp", server)
			if err == nil {
				go relay(near, far)
				go relay(far, near)
			}
		}
	}()
	return ln.Addr().String()
}

func TestEveryCaseCanFail(t *testing.T) {
	if testing.Short() {
		t.Skip("it runs every case once for each way of failing")
	}
	t.Parallel()
	l := labtest.Start(t, labtest.Options{})
	before, all := state(t, l), breakages(l.Token("alice"))
	for _, c := range probe.Cases() {
		if !slices.ContainsFunc(all, func(b breakage) bool { return b.id == c.ID }) {
			t.Errorf("nothing shows that %s can fail", c.ID)
		}
	}
	for _, b := range all {
		opts := inLab(l, b.id)
		switch {
		case b.middlebox != nil:
			opts = b.middlebox.before(opts)
		case b.sip[0] != "":
			f := *opts.Folder
			f.Endpoints.IMS.SIP = garblingRelay(t, f.Endpoints.IMS.SIP, b.sip[0], b.sip[1])
			opts.Folder = &f
		default:
			_, err := l.Admin().SetFault(t.Context(), b.fault)
			must.Succeed(t, err)
		}
		report := runUntilItWaits(t, opts, b)
		wantFailure(t, report, b.step, b.cause)
		_, err := l.Admin().ClearFaults(t.Context(), admin.FaultFilter{})
		must.Succeed(t, err)
	}
	expect(t, run(t, inLab(l)), nil)
	if state(t, l) != before {
		t.Error("a case that failed left something behind")
	}
}

// runUntilItWaits gives a case that can only time out as little time as this
// machine needs to get to the wait.
func runUntilItWaits(t *testing.T, opts probe.Options, b breakage) *probe.Report {
	if b.fault.Kind != "drop-notify" {
		return run(t, opts)
	}
	for opts.Timeout = 300 * time.Millisecond; ; opts.Timeout *= 2 {
		report := run(t, opts)
		if strings.Contains(report.Cases[0].Detail, b.cause) || opts.Timeout > labtest.Patience {
			return report
		}
	}
}
