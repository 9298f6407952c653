package documenttest

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/config/dialect"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/mc/mcsip"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
	"github.com/mcxcore/mcxcore/xcap"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

// secret stands in the documents where only bob, servers and administrators may read it.
const secret = "c0vert"

// A target is a server with documents that every input finds as they were.
type target struct {
	*server
	original map[string]string // bodies by path
	callers  []caller
}

type caller struct {
	login, token string
	readsSecret  bool
}

func pick[T any](random *rand.Rand, values ...T) T { return values[random.IntN(len(values))] }

// generatedSettings leaves the defaults for seed 0.
func generatedSettings(seed uint64) func(*config.Config) {
	return func(c *config.Config) {
		c.GMS.Regroupers = []string{uri("alice")}
		if seed == 0 {
			return
		}
		random := rand.New(rand.NewPCG(seed, 0))
		own := dialect.Definition{Name: "own", Switches: pick(random, dialect.Names()...).Preset()}
		own.Strict, own.Signer, own.BareMCDataEnabler = seed == 2, pick[dialect.Template](random, "$psi", "$root/x"), true
		c.Dialects, c.Dialect = dialect.Table{own}, own.Name
		c.Trust.Scopes = pick(random, config.ScopesEnforce, config.ScopesWarn, config.ScopesOff)
		c.CMS.BodilessSubscriptions, c.CMS.MaxListsPerUser = seed == 1, 1+random.IntN(2)
		c.GMS.CreationXUI = pick(random, c.GMS.XCAPRoot()+"/", "tel:1")
		c.GMS.MaxGroupsPerUser, c.GMS.MaxMembersPerUser = 1+random.IntN(3), 3+random.IntN(5)
		c.GMS.HideIdentities, c.GMS.SecurityPolicy = seed == 1, seed == 2
		for _, d := range []*config.Documents{&c.CMS.Documents, &c.GMS.Documents} {
			d.XCAP.CacheBytes, d.XCAP.MaxDepth, d.Subscriptions.MaxEntries = pick(random, 1, 1<<16), 10+random.IntN(5), 2+random.IntN(8)
		}
	}
}

func newTargets(f *testing.F, name admin.Service) []*target {
	var targets []*target
	for seed := range uint64(3) {
		s := &target{server: start(f, name, generatedSettings(seed))}
		s.callers = []caller{{"groups", s.root, true}, {"mcptt", s.idms.Server(uri("mcptt")), true}, {login: "nobody"}}
		for _, login := range []string{"alice", "mallory"} {
			s.callers = append(s.callers, caller{login: login, token: s.idms.User(login)})
		}
		for _, doc := range originalDocuments(name) {
			s.put(f, doc.Path, doc.Body)
		}
		s.original = s.stored(f)
		targets = append(targets, s)
	}
	return targets
}

func originalDocuments(name admin.Service) []admin.Document {
	if name == admin.GMS {
		// They are findings unless stated, and one of the servers refuses findings.
		const services = `<oxe:supported-services><oxe:service enabler="` + mcdoc.EnablerMCPTT + `"/>` +
			`<oxe:service enabler="` + mcdoc.EnablerMCData + `.sds"/></oxe:supported-services>`
		return []admin.Document{
			{Path: mcdoc.GroupPath(uri("fire")), Body: group(uri("fire"), "<list>"+entry("alice")+entry(secret)+entry("bob")+"</list>"+services)},
			{Path: mcdoc.GroupHomePath(uri("bob"), "police"), Body: group(uri("police"), "<list>"+entry(secret)+"</list>"+services)},
		}
	}
	var docs []admin.Document
	for _, doc := range site.Documents() {
		docs = append(docs, admin.Document{Path: doc.Path, Body: string(doc.Body)})
	}
	return append(docs,
		admin.Document{Path: mcdoc.MCPTT.ProfilePath(uri("alice"), 0), Body: profile(mcdoc.MCPTT, "alice", "Alice")},
		admin.Document{Path: mcdoc.MCData.ProfilePath(uri("bob"), 0), Body: profile(mcdoc.MCData, "bob", secret)},
		admin.Document{Path: mcdoc.ResourceLists.UserDir(uri("bob")) + "index", Body: resourceLists(`<list name="a">` + entry(secret) + `</list>`)})
}

func (s *target) stored(t testing.TB) map[string]string {
	bodies := map[string]string{}
	for _, doc := range must.Get(s.Admin(s.root).Documents(t.Context(), s.name, admin.DocumentQuery{Bodies: true})).Documents {
		bodies[doc.Path] = doc.Body
	}
	return bodies
}

// restore checks what a caller's requests have stored, and undoes it.
func (s *target) restore(t *testing.T, by caller) {
	now := s.stored(t)
	for path, body := range now {
		if body == s.original[path] {
			continue
		}
		kind, atCMS := mcdoc.CMSKind(must.Get(xcap.ParseKey(path)).AUID)
		if !atCMS {
			kind = mcdoc.GroupDocument
		}
		if _, err := kind.Validate(must.Get(xmldoc.Parse([]byte(body)))); err != nil {
			t.Errorf("%s was stored although: %v", path, err)
		}
	}
	// A constituent can be deleted only in the round after its temporary group.
	for range 2 {
		for path := range now {
			if _, ok := s.original[path]; !ok {
				s.send(t, xcapRequest(s.root, http.MethodDelete, path, ""))
			}
		}
	}
	now = s.stored(t)
	if by.token != s.root && !maps.Equal(now, s.original) {
		t.Errorf("%s has changed another's document", by.login)
	}
	for _, doc := range originalDocuments(s.name) {
		if !maps.Equal(now, s.original) {
			s.put(t, doc.Path, doc.Body)
		}
	}
}

// generatedGroup returns a group document of plausible parts.
func generatedGroup(random *rand.Rand) string {
	some := func(parts ...string) string {
		var out strings.Builder
		for _, part := range parts {
			out.WriteString(strings.Repeat(part, pick(random, 0, 0, 0, 1, 1, 1, 1, 2)))
		}
		return out.String()
	}
	conditions := some("<is-list-member/>", "<ocp:other-identity/>", `<cp:identity><cp:many domain="mcx.example"/></cp:identity>`)
	return group(pick(random, uri("new"), uri("new"), uri("fire"), "sip:fire@MCX.example", "tel:+1-2", "sip:a//b@c"), some(
		"<display-name>n</display-name>",
		"<list>"+some(entry("alice"), entry("mallory"), `<entry uri="tel:1"><gi:mcdata-mcdata-id uri="`+uri("alice")+`"/></entry>`)+"</list>",
		"<cp:ruleset>"+listingRule("r", conditions)+"</cp:ruleset>",
		`<oxe:supported-services><oxe:service enabler="`+pick(random, mcdoc.EnablerMCVideo, mcdoc.EnablerMCData+".fd")+`"/></oxe:supported-services>`,
		"<gi:protect-media>0</gi:protect-media>", "<gi:on-network-hang-timer>PT1S</gi:on-network-hang-timer>",
	))
}

// seedRequests has one request for each route and kind of address.
func seedRequests(s *target) []request {
	var all []request
	add := func(method, path, body string) { all = append(all, xcapRequest("", method, path, body)) }
	for _, doc := range originalDocuments(s.name) {
		add(http.MethodGet, doc.Path, "")
		add(http.MethodPut, doc.Path, doc.Body)
	}
	for _, path := range readablePaths(s.name) {
		add(http.MethodGet, path, "")
		add(http.MethodDelete, path, "")
	}
	adminPaths := []string{"/documents?under=resource-lists&limit=1&bodies=true", "/subscriptions?user=x", "/trace?after=1", "/keyring/refresh"}
	if s.name == admin.GMS {
		fire := mcdoc.GroupPath(uri("fire"))
		regroup := mcdoc.RegroupRequest(mcdoc.TemporaryGroup{ID: uri("storm"), Constituents: []string{uri("fire"), uri("police")}})
		add(http.MethodPut, mcdoc.GroupHomePath("$me", "new"), "")
		add(http.MethodPut, mcdoc.GroupMemberPath(uri("fire"), uri("carol")), entry("carol"))
		add(http.MethodPut, fire+"/~~/group/list-service/list/entry%5B1%5D/@uri", `"tel:+1"`)
		add(http.MethodPost, fire, string(mcdoc.GetExcludingMembersRequest()))
		add(http.MethodPost, fire, string(mcdoc.RekeyRequest()))
		add(http.MethodPost, mcdoc.GroupHomePath("$me", "storm"), string(regroup))
		police := "/groups/" + uri("police")
		adminPaths = append(adminPaths, "/groups?search=f&member=x&limit=1", police, police+"/rekey", police+"/take-over", "/partners")
	} else {
		add(http.MethodPut, mcdoc.ResourceLists.UserDir("$me")+"mine", resourceLists(`<list name="a">`+entry("b")+`</list>`))
		add(http.MethodPut, mcdoc.MCPTT.ProfilePath(uri("alice"), 0)+"/~~/mcptt-user-profile/Status", "<Status>false</Status>")
	}
	for _, path := range adminPaths {
		all = append(all, request{"", http.MethodGet, admin.Prefix + path, ""}, request{"", http.MethodPost, admin.Prefix + path, "{}"})
	}
	return append(all, request{"", http.MethodPost, admin.Prefix + "/groups/" + uri("fire") + "/rekey", `{"delay_seconds":60}`})
}

func readablePaths(name admin.Service) []string {
	paths := []string{"xcap-caps/global/index", "org.openmobilealliance.xcap-directory/users/$me/directory.xml"}
	if name == admin.GMS {
		return append(paths,
			mcdoc.GroupPath(uri("police")), mcdoc.GroupPath(uri("fire"))+"/~~/group/list-service/list", mcdoc.GKTPEntry(uri("fire")),
			mcdoc.GroupAUID+"/global/byGroup/"+uri("fire"), mcdoc.GroupHomePath("$me", uri("fire")), mcdoc.GroupAUID+"/global/byGroupID/")
	}
	return append(paths,
		mcdoc.UEInitConfigPath(ueID), mcdoc.MCData.UEConfigPath("$me", ueID), mcdoc.MCPTTUEConfig.UserDir(ueID),
		mcdoc.MCDataUserProfile.UserDir("sip:"+uri("bob"))+"profile.xml/~~/*/Name", mcdoc.MCDataUserProfile.AUID+"/users/",
		mcdoc.MCPTTServiceConfig.UserDir("org")+"service.xml", mcdoc.ResourceLists.UserDir(uri("bob"))+"index/~~/resource-lists/list")
}

var methods = []string{http.MethodGet, http.MethodPut, http.MethodPost, http.MethodDelete, http.MethodHead, http.MethodOptions}

// fuzzHTTP holds that no request fails the server, reveals the secret, stores an
// invalid document or changes another user's. $me in a path is the caller, and
// an empty PUT at the GMS sends a generated group.
func fuzzHTTP(f *testing.F, name admin.Service) {
	targets := newTargets(f, name)
	for i, r := range seedRequests(targets[0]) {
		for _, who := range []uint8{0, 3 + uint8(i%2)} {
			f.Add(uint8(i), who, uint8(slices.Index(methods, r.method)), r.target, r.body, uint64(i))
		}
	}
	f.Fuzz(func(t *testing.T, settings, who, method uint8, target, body string, seed uint64) {
		s := targets[int(settings)%len(targets)]
		by := s.callers[int(who)%len(s.callers)]
		r := request{by.token, methods[int(method)%len(methods)], strings.ReplaceAll(target, "$me", uri(by.login)), body}
		if name == admin.GMS && r.method == http.MethodPut && body == "" {
			r.body = generatedGroup(rand.New(rand.NewPCG(seed, 0)))
		}
		status, answer := s.send(t, r)
		// There is no CMS at which the GMS could read a right to regroup.
		if status >= 500 && !strings.Contains(answer, "profile at the CMS") {
			t.Errorf("%d %s", status, answer)
		}
		if status/100 == 2 && r.method != http.MethodGet {
			// Whatever was stored must be readable by those whom it names.
			for _, path := range []string{mcdoc.GroupPath(uri("new")), mcdoc.GroupAUID + "/global/byGroup/" + uri("new"), mcdoc.UEInitConfigPath(ueID)} {
				read, doc := s.send(t, xcapRequest(s.callers[3].token, http.MethodGet, path, ""))
				if read >= 500 || read == http.StatusOK && must.Err(xmldoc.Parse([]byte(doc))) != nil {
					t.Errorf("then %s gives %d %s", path, read, doc)
				}
			}
			s.restore(t, by)
		}
		if status/100 == 2 && !by.readsSecret && strings.Contains(answer, secret) {
			t.Errorf("%s got %s", by.login, answer)
		}
	})
}

func FuzzCMSOverHTTP(f *testing.F) { fuzzHTTP(f, admin.CMS) }
func FuzzGMSOverHTTP(f *testing.F) { fuzzHTTP(f, admin.GMS) }

// fuzzSubscribe holds that a SUBSCRIBE is either refused or followed by a NOTIFY
// that can be read, with no secret and no key for those who may have none.
// entries has one on each line. If damage is not empty, it overwrites the body
// from the offset at.
func fuzzSubscribe(f *testing.F, name admin.Service) {
	targets := newTargets(f, name)
	paths := readablePaths(name)
	for i, path := range paths {
		f.Add(uint8(i), uint8(i), path, uint8(0), uint16(0), "")
		f.Add(uint8(i), uint8(3+i%2), path+"\n"+paths[(i+3)%len(paths)], uint8(0), uint16(0), "")
		f.Add(uint8(i), uint8(i), "", uint8(i+1), uint16(200*i), "--"[:i%3])
	}
	f.Fuzz(func(t *testing.T, settings, who uint8, entries string, auid uint8, at uint16, damage string) {
		s := targets[int(settings)%len(targets)]
		by := s.callers[int(who)%len(s.callers)]
		body := mcsip.Body{Token: by.token}
		if entries != "" {
			body.Entries = strings.Split(strings.ReplaceAll(entries, "$me", uri(by.login)), "\n")
		}
		r := s.subscription(body)
		copy(r.Body[min(int(at), len(r.Body)):], damage)
		if auid > 0 {
			r.To += ";auid=" + mcdoc.CMSKinds[int(auid)%len(mcdoc.CMSKinds)].AUID
			r.ContactParams += fmt.Sprintf(`;+sip.instance="<%s>"`, ueID)
		}
		notified, err := s.firstNotify(t, r)
		if refusal, ok := errors.AsType[*notify.Error](err); err != nil && (!ok || refusal.Status >= 500) {
			t.Fatal(err)
		}
		echoed := strings.Contains(string(r.Body), secret)
		if !by.readsSecret && !echoed && strings.Contains(notified, secret) || by.login != "alice" && strings.Contains(notified, "<mgktp:GKTP ") {
			t.Errorf("%s got %s", by.login, notified)
		}
	})
}

func FuzzCMSOverSIP(f *testing.F) { fuzzSubscribe(f, admin.CMS) }
func FuzzGMSOverSIP(f *testing.F) { fuzzSubscribe(f, admin.GMS) }
