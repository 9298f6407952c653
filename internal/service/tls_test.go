package service_test

import (
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/internal/testutil/servicetest"
)

func TestHTTPSProxyIsUsedForOthersOnly(t *testing.T) {
	asked := make(chan string, 10)
	proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		asked <- r.Method + " " + r.Host
		w.WriteHeader(http.StatusForbidden)
	}))
	defer proxy.Close()
	for name, value := range map[string]string{"HTTPS_PROXY": proxy.URL, "https_proxy": proxy.URL, "NO_PROXY": "", "no_proxy": ""} {
		t.Setenv(name, value)
	}
	core := servicetest.New(t)
	s, _ := servicetest.Start(core, "kms", newToy)
	// No proxy is ever used for a loopback address, so the KMS needs a name.
	core.Config.KMS.URL = "https://kms.mcx.example"
	gms := core.Env("gms").HTTP

	resp, err := gms.Get("https://kms.mcx.example/healthz")
	must.Succeed(t, err)
	resp.Body.Close()
	resp, err = s.env.HTTP.Get("https://gms.partner.example/xcap")
	if err == nil {
		resp.Body.Close()
	}
	if len(asked) != 1 || <-asked != "CONNECT gms.partner.example:443" {
		t.Errorf("the proxy was not asked for the partner alone: %v", err)
	}
}
