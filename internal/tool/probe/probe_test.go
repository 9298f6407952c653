package probe_test

import (
	"crypto/tls"
	"encoding/json"
	"io"
	"net"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/lab/labdir"
	"github.com/mcxcore/mcxcore/internal/lab/labtest"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/internal/tool/probe"
	"github.com/mcxcore/mcxcore/internal/tool/roster"
	"github.com/mcxcore/mcxcore/internal/tool/ue"
)

// inLab returns the options of mcx probe with no flags.
func inLab(l *labtest.Lab, cases ...string) probe.Options {
	return probe.Options{Folder: l.Folder, Admin: l.Admin(), Write: true, Cases: cases, Timeout: labtest.Patience}
}

// fromOutside returns those of mcx probe --endpoints.
func fromOutside(t *testing.T, l *labtest.Lab, cases ...string) probe.Options {
	t.Helper()
	f, err := labdir.OpenEndpoints(l.Path(labdir.EndpointsFile))
	must.Succeed(t, err)
	t.Cleanup(f.Transport.CloseIdleConnections)
	return probe.Options{Folder: f, Cases: cases, Timeout: labtest.Patience}
}

// A middlebox stands between the probe and the core, to watch or to break it.
type middlebox func(req *http.Request, next http.RoundTripper) (*http.Response, error)

type roundTripper func(*http.Request) (*http.Response, error)

func (f roundTripper) RoundTrip(req *http.Request) (*http.Response, error) { return f(req) }

func (m middlebox) before(opts probe.Options) probe.Options {
	f, next := *opts.Folder, opts.Folder.Transport
	f.Transport = &http.Transport{TLSNextProto: map[string]func(string, *tls.Conn) http.RoundTripper{}}
	f.Transport.RegisterProtocol("https", roundTripper(func(req *http.Request) (*http.Response, error) {
		return m(req.Clone(req.Context()), next)
	}))
	opts.Folder = &f
	return opts
}

// rewriting replaces text in the answers to requests whose path holds part.
func rewriting(part, pattern, with string) middlebox {
	return func(req *http.Request, next http.RoundTripper) (*http.Response, error) {
		resp, err := next.RoundTrip(req)
		if err != nil || !strings.Contains(req.URL.Path, part) {
			return resp, err
		}
		defer resp.Body.Close()
		body, err := io.ReadAll(resp.Body)
		changed := *resp
		changed.Body = io.NopCloser(strings.NewReader(regexp.MustCompile(pattern).ReplaceAllString(string(body), with)))
		return &changed, err
	}
}

func run(t *testing.T, opts probe.Options) *probe.Report {
	t.Helper()
	report, err := probe.Run(t.Context(), opts)
	must.Succeed(t, err)
	return report
}

// expect wants every case to pass but those whose identifier holds a key of
// skips, which must be skipped for a reason that holds its value.
func expect(t *testing.T, report *probe.Report, skips map[string]string) {
	t.Helper()
	for _, r := range report.Cases {
		want, reason := probe.Pass, ""
		for part, why := range skips {
			if strings.Contains(r.ID, part) {
				want, reason = probe.Skip, why
			}
		}
		if r.Verdict != want || !strings.Contains(r.Detail, reason) {
			t.Errorf("%s: %s at %q: %s\nwant %s %s", r.ID, r.Verdict, r.Step, r.Detail, want, reason)
		}
	}
}

func asJSON[T any](t *testing.T, v T) string {
	t.Helper()
	data, err := json.Marshal(v)
	must.Succeed(t, err)
	return string(data)
}

// state returns all that a lab holds, with ETags and key IDs.
func state(t *testing.T, l *labtest.Lab) string {
	t.Helper()
	groups, err := l.Admin().AllGroups(t.Context(), admin.GroupQuery{})
	must.Succeed(t, err)
	keys, err := l.Admin().TransportKeys(t.Context())
	must.Succeed(t, err)
	all := asJSON(t, groups) + asJSON(t, keys)
	for _, s := range []admin.Service{admin.CMS, admin.GMS} {
		documents, err := l.Admin().Documents(t.Context(), s, admin.DocumentQuery{})
		must.Succeed(t, err)
		subscriptions, err := l.Admin().Subscriptions(t.Context(), s, admin.SubscriptionQuery{})
		must.Succeed(t, err)
		// The lab's MC server goes on following the documents that it has needed.
		others := slices.DeleteFunc(subscriptions.Subscriptions, func(s admin.Subscription) bool { return s.User == l.Config.IMSIdentity() })
		all += asJSON(t, documents) + asJSON(t, append([]admin.Subscription{}, others...))
	}
	return all
}

func TestSampleLab(t *testing.T) {
	t.Parallel()
	l := labtest.Start(t, labtest.Options{})
	before := state(t, l)
	report := run(t, inLab(l))
	expect(t, report, nil)
	if report.Passed != len(probe.Cases()) {
		t.Errorf("%s, of %d cases", report.Summary(), len(probe.Cases()))
	}
	t.Run("sends what the ETSI figures show", func(t *testing.T) { checkForms(t, report) })
	t.Run("shows no secret", func(t *testing.T) { checkSecrets(t, l, report) })

	t.Run("from outside it only reads", func(t *testing.T) {
		outside := middlebox(func(req *http.Request, next http.RoundTripper) (*http.Response, error) {
			if strings.Contains(req.URL.Path, admin.Prefix) || strings.HasPrefix(req.URL.Path, "/xcap/") && req.Method != http.MethodGet {
				t.Errorf("%s %s", req.Method, req.URL)
			}
			return next.RoundTrip(req)
		})
		report := run(t, outside.before(fromOutside(t, l)))
		expect(t, report, map[string]string{"REGROUP": "--write"})
		checkSecrets(t, l, report)
	})
	after := state(t, l)
	if after != before {
		t.Errorf("the lab held\n%s\nand now holds\n%s", before, after)
	}

	t.Run("sends a verifier of 16 characters", func(t *testing.T) {
		var verifier string
		run(t, middlebox(func(req *http.Request, next http.RoundTripper) (*http.Response, error) {
			if strings.HasSuffix(req.URL.Path, "/token") {
				copied := req.Clone(req.Context())
				copied.Body, _ = req.GetBody()
				verifier = copied.PostFormValue("code_verifier")
			}
			return next.RoundTrip(req)
		}).before(inLab(l, "IDMSAUTH")))
		if len(verifier) != 16 {
			t.Errorf("the verifier is %q", verifier)
		}
	})
	t.Run("follows the clock", func(t *testing.T) {
		_, err := l.Admin().MoveClock(t.Context(), admin.ClockMove{By: 1000 * 3600})
		must.Succeed(t, err)
		expect(t, run(t, inLab(l, "WOPROXY/01", "IDMSAUTH", "SEC/KEYDIST")), nil)
	})
	t.Run("leaves a renewal to the key's owner", func(t *testing.T) {
		_, err := l.Admin().RenewTransportKeys(t.Context(), "sip:carol@mcx.example")
		must.Succeed(t, err)
		before := state(t, l)
		expect(t, run(t, inLab(l, "PROXY/01")), map[string]string{"PROXY": "new transport key"})
		if state(t, l) != before {
			t.Error("the renewal was taken up")
		}
	})
}

func checkForms(t *testing.T, report *probe.Report) {
	const asserted = `P-Asserted-Identity: <sip:mcptt@mcx\.example>`
	signed := []string{`(?s)/init .*<SignedKmsRequest`, `(?s)/keyprov/.*<SignedKmsRequest`, `Authorization: Bearer`}
	forms := map[string][]string{
		"REGAUTH/IDMSAUTH/01":            {`client_id=mcptt_client`, `code_challenge_method=S256`, `acr_values=3gpp%3Aacr%3Apassword`, `3gpp%3Amcptt%3Aptt_server`, `redirect_uri=http%3A`},
		"REGAUTH/3PRTYREG/REGISTER/01":   {`(?s)^REGISTER .*mcptt-access-token`},
		"REGAUTH/PUBLISH/REGISTER/01":    {`(?s)^PUBLISH .*Event: poc-settings.*mcptt-access-token`},
		"AFFIL/DET/01":                   {`(?s)^SUBSCRIBE .*Event: presence.*sip:alice@mcx`},
		"AFFIL/DET/02":                   {`(?s)^SUBSCRIBE .*From: <sip:alice@.*sip:bob@mcx`},
		"AFFIL/CHANGE/01":                {`(?s)^PUBLISH .*Expires: 4294967295.*affiliation group=`, `(?s)^PUBLISH .*Expires: 0`},
		"AFFIL/CHANGE/02":                {`(?s)^PUBLISH .*From: <sip:alice@.*entity="sip:bob@`},
		"AFFIL/CHANGE/03":                {`(?s)^MESSAGE .*affiliation-command`},
		"SEC/KEYDIST/CSK/01":             {`(?s)^PUBLISH .*application/mikey`},
		"SEC/XMLENCRYPT/REGAUTH/01":      {`(?s)^REGISTER .*type="Encrypted".*mcptt-signed`},
		"CSC-CMS/UECONF/UE/01":           {`^SUBSCRIBE sip:[\d.]+;auid=org\.3gpp\.mcptt\.ue-config `},
		"CSC-CMS/UPROCONF/UE/01":         {`(?s)^SUBSCRIBE \S+;auid=org\.3gpp\.mcptt\.user-profile .*<mcptt-Params><mcptt-client-id`, `^GET \S+default-user`},
		"CSC-CMS/SERVCONF/UE/01":         {`^SUBSCRIBE \S+;auid=org\.3gpp\.mcptt\.service-config `},
		"CSC-CMS/SERVCONF/MCSSERV/01":    {`(?s)^SUBSCRIBE sip:cms@mcx\.example;auid=.*` + asserted, `(?s)^SUBSCRIBE sip:cms@mcx\.example .*` + asserted},
		"CSC-GMS/GROUP/UE/01":            {`(?s)mcptt-access-token.*byGroupID/`},
		"CSC-GMS/GROUP/MCSSERV/01":       {`(?s)` + asserted + `.*Content-Type: application/resource-lists\+xml`},
		"CSC/MULTIPLESUBS/UE/01":         {`(?s)(<entry uri="https://.*){3}`},
		"CSC/MULTIPLESUBSGMSGROUP/UE/01": {`^GET \S+/byGroup/sip:fire`, `^GET \S+/byGroup/sip:chat`},
		"SEC/KEYMDOWNLOAD/WPROXY/01":     append(signed, `^POST https://`),
		"SEC/KEYMDOWNLOAD/WPROXY/02":     append(signed, `^POST https://\S+/keyprov/sip%3Amcptt`),
		"SEC/KEYMDOWNLOAD/WPROXY/03":     append(signed, `^POST https://\S+MCPTT-GKTP`),
		"SEC/KEYMDOWNLOAD/WOPROXY/01":    append(signed, `^POST /`),
		"SEC/KEYMDOWNLOAD/WOPROXY/02":    append(signed, `^POST /\S+/keyprov/sip%3Amcptt`),
		"SEC/KEYMDOWNLOAD/WOPROXY/03":    append(signed, `^POST /\S+MCPTT-GKTP`),
		"SEC/KEYDIST/GMK/01":             {`(?s)^SUBSCRIBE .*MCPTT-GKTP/global/byGroupID`},
	}
	for _, r := range report.Cases {
		if r.ETSI() != (forms[r.ID] != nil) {
			t.Errorf("%s is not one of ETSI's identifiers", r.ID)
		}
		for _, form := range forms[r.ID] {
			if !sent(r, regexp.MustCompile(form)) {
				t.Errorf("%s sent nothing that matches %s", r.ID, form)
			}
		}
		delete(forms, r.ID)
	}
	if len(forms) > 0 {
		t.Errorf("cases not run: %v", forms)
	}
}

func sent(r probe.Result, form *regexp.Regexp) bool {
	for _, step := range r.Steps {
		for _, m := range step.Messages {
			if m.Sent && form.MatchString(m.Head+"\n\n"+m.Body) {
				return true
			}
		}
	}
	return false
}

func checkSecrets(t *testing.T, l *labtest.Lab, report *probe.Report) {
	r, err := ue.Users(l.Folder)
	must.Succeed(t, err)
	var text strings.Builder
	for _, result := range report.Cases {
		result.Print(&text, true)
	}
	secrets := []string{
		`eyJ[\w-]{16}`, `_token": ?"[^[]`, `\bcode(_verifier)?=[^[]`, `Basic [^[]`,
		`(UserDecryptKey|UserSigningKeySSK|CipherValue|:GKTP)( [^>]*)?>\w`,
	}
	for _, user := range r.Users {
		secrets = append(secrets, regexp.QuoteMeta(user.Password))
	}
	for _, server := range r.Servers {
		secrets = append(secrets, server.Secret, server.TransportKey.Key)
	}
	for _, secret := range secrets {
		found := regexp.MustCompile(secret).FindString(text.String())
		if found != "" {
			t.Errorf("the report holds %q", found)
		}
	}
}

func TestOtherRoster(t *testing.T) {
	t.Parallel()
	const text = `
users: [{login: idle}, {login: zoë, password: "pass & word", profile_index: 3}, {login: yan}, {login: video, services: [mcvideo]}]
groups: [{id: clear, encrypted: false, members: [zoë]}, {id: "sip:a+b@other.example", members: [zoë, yan]}]
`
	l := labtest.Start(t, labtest.Options{Domain: "other.example", Roster: text})
	const noServer, unsigned = "no MC server", "needs a transport_key"
	expect(t, run(t, inLab(l)), map[string]string{
		"IDMSAUTH": "password of zoë", "LOGIN": "password of zoë", "MCSSERV": noServer, "MCX/KEYDIST/CSK/01": noServer, "MUSIK": noServer,
		"CHANGE/02": "to-affiliate-other-users", "CHANGE/03": "to-affiliate-other-users",
		"PROXY/01": unsigned, "PROXY/02": noServer, "PROXY/03": unsigned,
	})

	opts := inLab(l, "IDMSAUTH")
	opts.Roster, _ = roster.Parse("roster", []byte(text))
	expect(t, run(t, opts), nil)

	opts = inLab(l, "GROUP/UE")
	opts.User = "yan"
	expect(t, run(t, opts), map[string]string{"MULTIPLE": "2 or more groups"})
	for _, opts.User = range []string{"nobody", "video"} {
		if _, err := probe.Run(t.Context(), opts); err == nil || !strings.Contains(err.Error(), opts.User) {
			t.Errorf("--user %s: %v", opts.User, err)
		}
	}
}

func TestBorrowsTransportKeys(t *testing.T) {
	t.Parallel()
	l := labtest.Start(t, labtest.Options{Roster: `
users: [{login: ann, transport_key: {id: 7, key: ` + strings.Repeat("ab", 32) + `}}, {login: ben}]
groups: [{id: fire, members: [ann, ben]}]
`})
	opts := inLab(l, "PROXY/01", "GMK", "NOTOKEN")
	opts.Roster = new(roster.Roster)
	expect(t, run(t, opts), nil)
}

func TestSpartanCore(t *testing.T) {
	t.Parallel()
	l := labtest.Start(t, labtest.Options{Configure: func(c *config.Config) { c.GMS.SIP.TrustedPeers = []string{"127.255.255.254"} }})
	t.Run("that does not trust the probe", func(t *testing.T) {
		expect(t, run(t, inLab(l, "GROUP/MCSSERV")), map[string]string{"": "gms.sip.trusted_peers"})
		wantFailure(t, run(t, fromOutside(t, l, "GROUP/MCSSERV")), "SUBSCRIBE", "has to trust this machine")
	})
	t.Run("with no discovery, proxy or SIP", func(t *testing.T) {
		opts := fromOutside(t, l, "IDMSAUTH", "LOGIN", "PROXY/02", "UECONF")
		opts.Folder.Endpoints.IdMS.Issuer += "/nothing-here"
		opts.Folder.Endpoints.Proxy, opts.Folder.Endpoints.CMS.SIP = "", ""
		expect(t, run(t, opts), map[string]string{"LOGIN": "no discovery", "/WPROXY": `no "proxy"`, "UECONF": `no "sip"`})
	})
	t.Run("whose proxy is not running", func(t *testing.T) {
		down := middlebox(func(req *http.Request, next http.RoundTripper) (*http.Response, error) {
			if "https://"+req.URL.Host == l.Endpoints.Proxy {
				return nil, &net.OpError{Op: "dial", Addr: &net.TCPAddr{Port: 1}, Err: syscall.ECONNREFUSED}
			}
			return next.RoundTrip(req)
		})
		expect(t, run(t, down.before(inLab(l, "PROXY/02"))), map[string]string{"/WPROXY": "mcx proxy"})
		wantFailure(t, run(t, down.before(fromOutside(t, l, "WPROXY/02"))), "init", "through the proxy")
	})
	t.Run("with no credentials", func(t *testing.T) {
		opts := fromOutside(t, l)
		opts.Roster = new(roster.Roster)
		report := run(t, opts)
		if report.Passed != 1 || report.Failed != 0 {
			t.Errorf("%s; want only the case before login to run", report.Summary())
		}
	})
	t.Run("is given a wrong password once", func(t *testing.T) {
		attempts := 0
		opts := middlebox(func(req *http.Request, next http.RoundTripper) (*http.Response, error) {
			if req.Method == http.MethodPost {
				attempts++
			}
			return next.RoundTrip(req)
		}).before(fromOutside(t, l, "IDMSAUTH", "UECONF", "LOGIN"))
		opts.User, opts.Password = "bob", "wrong"
		wantFailure(t, run(t, opts), "log in as bob", "password")
		if attempts != 1 {
			t.Errorf("%d attempts", attempts)
		}
	})
	t.Run("that is down", func(t *testing.T) {
		l.Stop()
		wantFailure(t, run(t, inLab(l)), "choose the accounts", "is the core running?")
	})
}
