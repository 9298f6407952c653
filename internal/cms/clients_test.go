package cms_test

import (
	"bytes"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/lab/labtest"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/testutil/outside"
	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
	"github.com/mcxcore/mcxcore/xcap"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

// The identities are those in the samples.
const (
	clientA = "sip:mcptt_id_clientA@organization.org"
	phone   = "tel:+15550100001"
	uuid    = "6ba7b810-9dad-41d1-80b4-00c04fd430c8"

	users = `
users:
  - {login: a, id: "` + clientA + `", dialect: plugtests}
  - {login: mcop, dialect: mcop}
  - {login: strict, dialect: strict}
  - {login: phone, id: "` + phone + `"}
groups:
  - {id: "sip:one@organization.org", members: [a], encrypted: false}
  - {id: "sip:two@organization.org", members: [a], encrypted: false}
servers:
  - id: sip:some-mcs-server@example.com
`
	initialConfigs = "org.3gpp.mcptt.ue-init-config/users/"
	ueConfigs      = "org.3gpp.mcptt.ue-config/users/"
	profiles       = "org.3gpp.mcptt.user-profile/users/"
	serviceConfigs = "org.3gpp.mcptt.service-config/"
	profileOfA     = profiles + clientA + "/mcptt-user-profile-0.xml"
	serviceConfig  = serviceConfigs + "global/service-config.xml"
)

// client is another vendor's handset or server at a lab.
type client struct {
	*testing.T
	lab   *labtest.Lab
	token string
}

func (c client) as(token string) client { return client{c.T, c.lab, token} }

// request sends a GET for the target exactly as it is written.
func (c client) request(target, ifNoneMatch string) (status int, header http.Header, body []byte) {
	c.Helper()
	req, err := http.NewRequestWithContext(c.Context(), http.MethodGet, c.lab.Endpoints.CMS.Root, nil)
	if err != nil {
		c.Fatal(err)
	}
	if _, rest, absolute := strings.Cut(target, "://"); absolute {
		req.URL.Opaque = "//" + rest
	} else {
		req.URL.Opaque = req.URL.Path + "/" + target
	}
	if c.token != "" {
		req.Header.Set("Authorization", "Bearer "+c.token)
	}
	if ifNoneMatch != "" {
		req.Header.Set("If-None-Match", ifNoneMatch)
	}
	resp, err := c.lab.HTTP().Do(req)
	if err != nil {
		c.Fatal(err)
	}
	defer resp.Body.Close()
	body, _ = io.ReadAll(resp.Body)
	return resp.StatusCode, resp.Header, body
}

// get requires a document of the kind that the AUID in the target names.
func (c client) get(target string) (root xmldoc.Element, etag string) {
	c.Helper()
	status, header, body := c.request(target, "")
	doc, err := xmldoc.Parse(body)
	if status != http.StatusOK || err != nil {
		c.Fatalf("GET %s: %d %s", target, status, body)
	}
	kind := mcdoc.CMSKinds[slices.IndexFunc(mcdoc.CMSKinds, func(k mcdoc.Kind) bool { return strings.Contains(target, k.AUID+"/") })]
	etag = strings.Trim(header.Get("ETag"), `"`)
	if !doc.Root().Is(kind.Namespace, kind.Root) || header.Get("Content-Type") != kind.MediaType || etag == "" {
		c.Errorf("GET %s: <%s> with %v", target, doc.Root().Local(), header)
	}
	return doc.Root(), etag
}

// same requires each alias to give the document at path.
func (c client) same(path string, aliases ...string) {
	c.Helper()
	_, want := c.get(path)
	for _, alias := range aliases {
		if _, got := c.get(alias); got != want {
			c.Errorf("%s is not %s", alias, path)
		}
	}
}

// subscribe requires the first NOTIFY to name these documents, and each to be
// there as named, with that ETag.
func (c client) subscribe(request string, want ...string) {
	c.Helper()
	status, body := dial(c.T, c.lab.Endpoints.CMS.SIP).subscribe(strings.ReplaceAll(request, "ACCESS-TOKEN", c.token))
	diff, err := notify.ParseDiff(body)
	if status != http.StatusOK || err != nil {
		c.Fatalf("status %d, %v", status, err)
	}
	var got []string
	for _, doc := range diff.Documents {
		got = append(got, doc.Sel)
		if _, etag := c.get(doc.Sel); etag != doc.NewETag {
			c.Errorf("%s has the ETag %s, not %s", doc.Sel, etag, doc.NewETag)
		}
	}
	if slices.Sort(got); !slices.Equal(got, slices.Sorted(slices.Values(want))) {
		c.Errorf("notified of %q, want %q", got, want)
	}
}

func (c client) sample(name string) string { return string(outside.ReadData(c, "samples/"+name)) }

const bodiless = `SUBSCRIBE sip:mcptt-server@organization.org SIP/2.0
Via: SIP/2.0/TCP here;branch=z9hG4bK1
Max-Forwards: 70
From: <` + phone + `>;tag=1
To: <sip:mcptt-server@organization.org>
Call-ID: 1
CSeq: 1 SUBSCRIBE
Contact: <sip:here;transport=tcp>
Event: xcap-diff
Content-Length: 0

`

// subscription is the least that a client can send, addressed to another PSI
// than the CMS's.
func subscription(infoRoot string, entries ...string) string {
	return strings.TrimSuffix(bodiless, "\n") + `Content-Type: multipart/mixed;boundary=b

--b
Content-Type: application/vnd.3gpp.mcptt-info+xml

<` + infoRoot + ` xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
<mcptt-access-token type="Normal"><mcpttString>ACCESS-TOKEN</mcpttString></mcptt-access-token>
</mcptt-Params></` + infoRoot + `>
--b
Content-Type: application/resource-lists+xml

` + string(notify.MarshalList(entries)) + "\n--b--\n"
}

var habits = map[string]func(client){
	"MCOP asks for its initial configuration by a bare ID and without a token": func(c client) {
		for _, id := range []string{"mcptt_UE_id", uuid} {
			c.as("").same(initialConfigs+"sip:"+id+"/"+id, initialConfigs+id+"/"+id)
		}
	},
	"MCOP needs a default profile with an organisation before it logs in": func(c client) {
		initial, _ := c.as("").get(initialConfigs + "mcptt_UE_id/mcptt_UE_id")
		ref := initial.Child(xmldoc.Any, "Default-user-profile")
		profile, _ := c.as("").get(profiles + ref.Attr("User-ID") + "/mcptt-user-profile.xml")
		if ref.Attr("user-profile-index") != "0" || profile.Path(xmldoc.Any, "Common", "MissionCriticalOrganization").Value() == "" {
			c.Errorf("%s names:\n%s", ref.Raw(), profile.Raw())
		}
	},
	"MCOP subscribes to what gms and cms name": func(c client) {
		initial, _ := c.as("").get(initialConfigs + "mcptt_UE_id/mcptt_UE_id")
		gms, cms := initial.Find(xmldoc.Any, "gms").Value(), initial.Find(xmldoc.Any, "cms").Value()
		if gms != c.lab.Endpoints.GMS.PSI || cms != c.lab.Endpoints.CMS.PSI {
			c.Errorf("they are %s and %s", gms, cms)
		}
	},
	"MCOP, Plugtests and CIMS name the profile without its index": func(c client) {
		dir := profiles + clientA + "/"
		c.same(profileOfA, dir+"mcptt-user-profile.xml", dir+"mcptt-user-profile", dir+"profile.xml", dir+"user-profile")
	},
	"MCOP and Plugtests put the UE ID in place of the XUI": func(c client) {
		c.same(ueConfigs+clientA+"/"+uuid, ueConfigs+uuid+"/"+uuid, ueConfigs+"sip:"+uuid+"/"+uuid)
	},
	"MCOP subscribes to collections, with no asserted identity, feature tag or Accept": func(c client) {
		request := c.sample("mcop/subscribe-cms.sip")
		for _, request := range []string{request, strings.Replace(request, "Accept:", "Contact-Type:", 1)} {
			c.subscribe(request, ueConfigs+"mcptt_UE_id/mcptt_UE_id", profileOfA, serviceConfig)
		}
	},
	"MCOP always refetches, and under its dialect gets no 304": func(c client) {
		for login, want := range map[string]int{"a": http.StatusNotModified, "mcop": http.StatusOK} {
			_, etag := c.get(serviceConfig)
			if status, _, _ := c.as(c.lab.Token(login)).request(serviceConfig, `"`+etag+`"`); status != want {
				c.Errorf("%s: %d, want %d", login, status, want)
			}
		}
	},
	"MCOP reads one group list and one rule, and 1 as false": func(c client) {
		profile, _ := c.get(profileOfA)
		count := map[string]int{}
		for e := range profile.Child(xmldoc.Any, "OnNetwork").Children() {
			count[e.Local()]++
		}
		for e := range profile.Descendants() {
			count[e.Parent().Local()+"/"+e.Local()]++
			if strings.HasPrefix(e.Local(), "allow-") && e.Value() != "true" && e.Value() != "false" {
				c.Errorf("%s", e.Raw())
			}
		}
		if count["MCPTTGroupInfo"] != 1 || count["ruleset/rule"] != 1 || count["MCPTTGroupInfo/entry"] < 2 {
			c.Errorf("%s", profile.Raw())
		}
	},
	"MCOP is served valid documents, and its own invalid one is explained": func(c client) {
		for _, path := range []string{initialConfigs + "x/x", ueConfigs + "x/x", profileOfA, serviceConfig} {
			root, _ := c.get(path)
			outside.ValidXML(c, "xsd/all.xsd", root.Document().Bytes())
		}
		err := c.put(mcdoc.UEInitConfig, mcdoc.UEInitConfigPath("x"), c.sample("mcop/ue-init-config.xml"))
		if err == nil || !strings.Contains(err.Error(), "line 22: <HPLM> is not allowed here in <on-network>; expected <HPLMN>") {
			c.Errorf("got %v", err)
		}
	},
	"Plugtests, OpenMCX and CIMS have their own names for the service configuration": func(c client) {
		c.same(serviceConfig, serviceConfigs+"global/organization.org/ServiceConfig.xml",
			serviceConfigs+"users/organization.org/service.xml", serviceConfigs+"users/"+clientA+"/service-config")
		for _, svc := range mcdoc.Services {
			c.same(svc.ServiceConfigPath(), svc.ServiceConfig().GlobalDir()+"service-config.xml")
		}
	},
	"Plugtests lists absolute URIs under a root called mcptt-info": func(c client) {
		root := strings.Replace(c.lab.Endpoints.CMS.Root, "https", "http", 1) + "/"
		entries := []string{
			root + ueConfigs + uuid + "/" + uuid, root + profiles + clientA + "/profile.xml",
			root + serviceConfigs + "global/organization.org/ServiceConfig.xml",
		}
		c.subscribe(subscription("mcptt-info", entries...), entries...)
	},
	"a Plugtests server sends a lone list and no token": func(c client) {
		c.subscribe(c.sample("plugtests/subscribe-mcs-server.sip"), serviceConfig)
	},
	"TS 37.579 has its own name for the UE configuration, and may double the scheme": func(c client) {
		const name = "/mcptt-ue-configuration.xml"
		c.same(ueConfigs+clientA+name, ueConfigs+"sip:"+clientA+name)
		c.same(ueConfigs+clientA+"/"+uuid, ueConfigs+clientA+"/"+uuid+name, ueConfigs+"sip:"+clientA+"/"+uuid+name)
		c.same(profileOfA, profiles+"sip:"+clientA+"/mcptt-user-profile-0.xml")
		c.subscribe(subscription("mcpttinfo", profiles+"sip:"+clientA+"/", ueConfigs+clientA+"/"+uuid+"/"),
			profileOfA, ueConfigs+clientA+"/"+uuid+name)
	},
	"OpenMCX escapes the XUI and subscribes at the MCPTT server's PSI": func(c client) {
		escaped := profiles + url.QueryEscape(clientA) + "/mcptt-user-profile-0.xml"
		c.same(profileOfA, escaped)
		c.subscribe(subscription("mcpttinfo", escaped), escaped)
	},
	"CIMS has tel identities": func(c client) {
		dir := profiles + phone + "/"
		c.as(c.lab.Token("phone")).same(dir+"mcptt-user-profile-0.xml", dir+"user-profile", profiles+"sip:"+phone+"/user-profile")
	},
	"CIMS subscribes with no body, which is refused by default": func(c client) {
		if status, _ := dial(c.T, c.lab.Endpoints.CMS.SIP).subscribe(bodiless); status != http.StatusBadRequest {
			c.Errorf("status %d", status)
		}
	},
	"other servers' documents are stored as they are": func(c client) {
		for name, path := range map[string]string{
			"vectorcore/user-profile.xml":   mcdoc.MCPTT.ProfilePath("sip:alice@ims.example.test", 0),
			"openmcx/user-profile.xml":      mcdoc.MCPTT.ProfilePath("sip:alice.mcptt@mcx.test", 1),
			"mcop/user-profile-default.xml": mcdoc.MCPTT.ProfilePath("urn:uuid:anon-mcptt-user/default.xml", 0),
			"cims/mcvideo-user-profile.xml": mcdoc.MCVideo.ProfilePath(phone, 1),
			"cims/mcvideo-ue-config.xml":    mcdoc.MCVideo.UEConfigPath(phone, "urn:gsma:imei:00000000-123456-0"),
		} {
			auid, _, _ := strings.Cut(path, "/")
			kind, _ := mcdoc.CMSKind(auid)
			if err := c.put(kind, path, c.sample(name)); err != nil {
				c.Errorf("%s: %v", name, err)
			} else if root, _ := c.as(c.adminToken()).get(path); !bytes.Equal(root.Document().Bytes(), []byte(c.sample(name))) {
				c.Errorf("%s came back changed", name)
			}
		}
	},
	"the strict dialect refuses a habit and says what is right": func(c client) {
		status, _, body := c.as(c.lab.Token("strict")).request(profiles+"sip:strict@organization.org/profile.xml", "")
		if status != http.StatusBadRequest || !bytes.Contains(body, []byte("mcptt-user-profile-0.xml")) {
			c.Errorf("%d %s", status, body)
		}
	},
}

func (c client) adminToken() string { return c.lab.Mint(admin.TokenRequest{Admin: true}) }

func (c client) put(kind mcdoc.Kind, path, doc string) error {
	_, err := c.lab.CMS(c.adminToken()).Put(c.Context(), path, kind.MediaType, []byte(doc), xcap.Precondition{})
	return err
}

func TestHabitsOfRealClients(t *testing.T) {
	lab := labtest.Start(t, labtest.Options{Domain: "organization.org", Roster: users})
	token := lab.Token("a")
	for name, habit := range habits {
		t.Run(name, func(t *testing.T) { habit(client{t, lab, token}) })
	}
}

func TestBodilessSubscriptionAsAnOption(t *testing.T) {
	lab := labtest.Start(t, labtest.Options{
		Domain: "organization.org", Roster: users, Configure: func(c *config.Config) { c.CMS.BodilessSubscriptions = true },
	})
	var want []string
	for _, svc := range mcdoc.Services {
		want = append(want, svc.ProfilePath(phone, 0), svc.ServiceConfigPath(), svc.UEConfigPath(phone, string(svc)+"-ue-configuration.xml"))
	}
	asserting := strings.NewReplacer("Event:", "P-Asserted-Identity: <"+phone+">\nEvent:", "ACCESS-TOKEN", "")
	client{t, lab, lab.Token("phone")}.subscribe(asserting.Replace(bodiless), want...)

	// The option believes the asserted identity only when there is no body.
	request := asserting.Replace(subscription("mcpttinfo", want[0]))
	if status, _ := dial(t, lab.Endpoints.CMS.SIP).subscribe(request); status != http.StatusForbidden {
		t.Errorf("a list without a token: %d", status)
	}
}
