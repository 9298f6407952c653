package config

import (
	"strings"
	"testing"
	"time"
)

func marshal(t testing.TB, c *Config) string {
	t.Helper()
	data, err := c.Marshal()
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func TestTheWrittenFileReadsBackTheSame(t *testing.T) {
	c := Default("lab.test", Site{Host: "::1", BasePort: 9000})
	c.Store = "postgres://u:p#: '@db/mcx"
	c.CA = []string{"a: b.pem", "007"}
	text := marshal(t, c)
	read, err := Parse(text)
	if err != nil {
		t.Fatal(err)
	}
	if err := read.Check(); err != nil {
		t.Error(err)
	}
	if again := marshal(t, read); again != text || read.Store != c.Store {
		t.Errorf("wrote\n%s\nand read back\n%s", text, again)
	}
}

func TestDefaultEndpoints(t *testing.T) {
	e := Default(DefaultDomain, DefaultSite()).Endpoints()
	for got, want := range map[string]string{
		e.Console: "https://127.0.0.1:8440", e.IdMS.Issuer: "https://127.0.0.1:8441",
		e.KMS.URL: "https://127.0.0.1:8442", e.KMS.URI: "kms.mcx.example",
		e.CMS.Root: "https://127.0.0.1:8443/xcap", e.CMS.SIP: "127.0.0.1:8453", e.CMS.PSI: "sip:cms@mcx.example",
		e.GMS.SIP: "127.0.0.1:8454", e.GMS.Signer: "https://127.0.0.1:8444/xcap/org.3gpp.MCPTT-GKTP/",
	} {
		if got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestOmittedKeysFollowTheDomain(t *testing.T) {
	c, err := Parse("domain: lab.test\ncms:\n  listen: 127.0.0.1:1\n")
	if err != nil || c.CMS.PSI != "sip:cms@lab.test" || c.CMS.SIP.Address != "127.0.0.1:8453" {
		t.Errorf("got %+v, %v", c.CMS, err)
	}
}

func TestURIsInAFlowListStayWhole(t *testing.T) {
	c, err := Parse("trust: {servers: [sip:a@b, sip:c@d]}")
	if err != nil || len(c.Trust.Servers) != 2 || c.Trust.Servers[0] != "sip:a@b" {
		t.Errorf("got %+v, %v", c, err)
	}
}

func TestMovingTheHostKeepsThePorts(t *testing.T) {
	c := Default(DefaultDomain, Site{Host: DefaultHost, BasePort: 9000})
	c.Place(Site{Host: "core.lab.test"})
	if c.KMS.URL != "https://core.lab.test:9002" || c.KMS.Listen != ":9002" || c.GMS.SIP.Address != "core.lab.test:9014" {
		t.Errorf("got %s on %s, and %s", c.KMS.URL, c.KMS.Listen, c.GMS.SIP.Address)
	}
	if got := c.LocalRoutes()["core.lab.test:9002"]; got != "127.0.0.1:9002" {
		t.Errorf("the KMS is found locally at %q", got)
	}
}

func TestVariablesOverrideTheFile(t *testing.T) {
	env := map[string]string{
		"MCX_KMS_LISTEN": "[::]:1", "MCX_HTTP_IDLE_TIMEOUT": "90s", "MCX_CA": "[a.pem, b.pem]", "MCX_GMS_TLS_DISABLED": "true",
	}
	lookup := func(name string) (string, bool) { v, ok := env[name]; return v, ok }
	c := Default(DefaultDomain, DefaultSite())
	if err := c.Override(lookup); err != nil {
		t.Fatal(err)
	}
	if c.KMS.Listen != "[::]:1" || c.HTTP.IdleTimeout != 90*time.Second || len(c.CA) != 2 || !c.GMS.TLS.Off {
		t.Errorf("got %s, %v, %v, %v", c.KMS.Listen, c.HTTP.IdleTimeout, c.CA, c.GMS.TLS.Off)
	}
	env["MCX_HTTP_MAX_REQUESTS"] = "many"
	if err := c.Override(lookup); err == nil || !strings.Contains(err.Error(), "MCX_HTTP_MAX_REQUESTS") {
		t.Errorf("a bad variable gave %v", err)
	}
}

var faultyFiles = map[string]string{
	"store: postgres://u:hunter2@db\nkms:\n  lisen: x\n": `line 3: unknown key "lisen"; the nearest valid name is "listen"`,
	"store: postgres://u:hunter2@db\nhttp: [1\n":         "line",
	"ca: postgres://u:hunter2@db\n":                      "line 1: expected a list",
	"http:\n  idle_timeout: soon\n":                      "line 2: expected a duration",
	"idms:\n  service_clients: [{clientid: a}]\n":        `the nearest valid name is "client_id"`,
	"store: mysql://u:hunter2@db\n":                      "store: must be empty or a postgres:// URL",
	"idms:\n  url: http://a\n":                           "idms.url: an http URL needs tls.disabled",
	"cms:\n  sip:\n    trusted_peers: [ims]\n":           "cms.sip.trusted_peers",
	"dialect: klingon\n":                                 `unknown dialect "klingon"`,
}

func TestFaultsAreNamedWithoutSecrets(t *testing.T) {
	for text, want := range faultyFiles {
		c, err := Parse(text)
		if err == nil {
			err = c.Check()
		}
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q gave %v, want %s", text, err, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(marshal(f, Default(DefaultDomain, DefaultSite())))
	for text := range faultyFiles {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if c, err := Parse(text); err == nil && c.Check() == nil && c.Endpoints().IdMS.Issuer == "" {
			t.Errorf("%q passes with no issuer", text)
		}
	})
}
