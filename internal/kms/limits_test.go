package kms

import (
	"bytes"
	"fmt"
	"net/http"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/store"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/sakke/kmsapi"
)

// upload returns a request with n redirect responses, each with that content.
func upload(n int, content string) []byte {
	return []byte("<KmsRequest><KrrList>" + strings.Repeat("<KmsRedirectResponse>"+content+"</KmsRedirectResponse>", n) + "</KrrList></KmsRequest>")
}

func (f *fixture) storedBytes() (size int64) {
	must.Succeed(f.t, f.kms.env.Store.View(f.t.Context(), func(r store.Reader) error {
		for key, value := range r.Scan(string(auditLog), "") {
			size += int64(len(key) + len(value))
		}
		return nil
	}))
	return size
}

func TestRedirectUploadsStopAtTheUsersBudget(t *testing.T) {
	f := start(t)
	token, body := f.token(""), upload(maxRedirects, "<ReceiverUri>"+strings.Repeat("&lt;", 900)+"</ReceiverUri>")
	var last answer
	for range 30 {
		last = f.post(token, "/redirect", body)
	}
	last.refused(t, http.StatusTooManyRequests, "kms.user_bytes")
	if stored := f.storedBytes(); stored == 0 || stored > f.Config.KMS.UserBytes || last.header.Get("Retry-After") == "" {
		t.Errorf("%d bytes are stored; headers %v", stored, last.header)
	}
	f.post(token, "/keyprov", nil).ok(t, nil)
	f.post(f.idms.User("bob"), "/redirect", body).ok(t, nil)
	f.Clock.Advance(24 * time.Hour)
	f.post(f.token(""), "/redirect", body).ok(t, nil)
}

func TestIssuesBeyondTheBudgetOfBytesAreCounted(t *testing.T) {
	const issues = 12
	f := start(t, func(k *config.KMS) { k.UserBytes, k.UserWrites = 700, issues })
	f.Clock.Advance(time.Until(time.Now().Truncate(time.Hour).Add(time.Hour)))
	token := f.token("")
	for range issues {
		f.post(token, "/keyprov", nil).ok(t, nil)
	}
	records := must.Get(f.Admin(f.idms.Admin()).KeyAudit(t.Context(), admin.AuditQuery{URI: alice})).Records
	if want := fmt.Sprintf("the last of %d issues", issues-len(records)+1); len(records) > 4 || !strings.HasPrefix(records[0].Detail, want) {
		t.Errorf("want a first record with %q: %+v", want, records)
	}
	f.post(token, "/keyprov", nil).refused(t, http.StatusTooManyRequests, "kms.user_writes")
	f.post(token, "/init", nil).ok(t, nil)
	f.post(f.idms.User("bob"), "/keyprov", nil).ok(t, nil)
}

func allocated(fn func()) uint64 {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	fn()
	runtime.ReadMemStats(&after)
	return after.TotalAlloc - before.TotalAlloc
}

func TestTenTimesTheInputCostsAboutTenTimesTheMemory(t *testing.T) {
	f := start(t, func(k *config.KMS) { k.MaxRequest, k.UserBytes = 1<<20, 0 })
	f.provision(admin.TransportKeys{Policy: admin.PolicyOptional})
	token, signed := f.token(""), string(must.Get(f.request("/init").Marshal(&kmsapi.Security{Transport: trk})))
	inside := func(extra string) []byte { return []byte(strings.Replace(signed, "</Time>", "</Time>"+extra, 1)) }
	for name, request := range map[string]func(n int) (path string, body []byte){
		"redirects": func(n int) (string, []byte) { return "/redirect", upload(n, "<Time>never</Time>") },
		"KMS list": func(n int) (string, []byte) {
			return "/redirect", upload(1, "<ReceiverKmsList>"+strings.Repeat("<KmsUri>k</KmsUri>", n)+"</ReceiverKmsList>")
		},
		"signed children": func(n int) (string, []byte) { return "/init", inside(strings.Repeat(`<a xmlns:b="c" b:d="e"/>`, n)) },
		"signed text": func(n int) (string, []byte) {
			return "/init", inside("<DeviceId>" + strings.Repeat("&amp;&amp;", n) + "</DeviceId>")
		},
		"identity in path": func(n int) (string, []byte) { return "/keyprov/" + strings.Repeat("%2F", n/2), nil },
	} {
		cost := func(n int) uint64 {
			path, body := request(n)
			return allocated(func() { f.send(http.MethodPost, token, kmsapi.BasePath+path, body) })
		}
		if usual, tenfold := cost(1000), cost(10_000); tenfold > 25*usual {
			t.Errorf("%s: %d bytes allocated for 1,000, and %d for 10,000", name, usual, tenfold)
		}
	}
}

func TestLookupDoesNotParseEveryCertificateAgain(t *testing.T) {
	f := start(t)
	token, own := f.token(""), f.kms.opened.Load().cert
	cost := func() uint64 {
		f.post(token, "/lookup/"+bob, nil).ok(t, nil)
		return allocated(func() { f.post(token, "/lookup/"+bob, nil) })
	}
	alone := cost()
	var many bytes.Buffer
	for i := range 200 {
		own.KMSURI = fmt.Sprintf("kms%d.example", i)
		_, element, _ := bytes.Cut(own.Marshal(), []byte("?>"))
		many.Write(element)
	}
	must.Get(f.admin.ImportCertificates(t.Context(), admin.CertificateImport{XML: "<KmsCertCache>" + many.String() + "</KmsCertCache>"}))
	if withMany := cost(); withMany > alone+uint64(many.Len()) {
		t.Errorf("a lookup allocates %d bytes alone, and %d with 200 certificates", alone, withMany)
	}
}
