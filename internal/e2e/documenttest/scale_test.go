package documenttest

import (
	"fmt"
	"net/http"
	"runtime"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/mc/mcsip"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/internal/testutil/yardstick"
	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
)

// repeat joins n copies of text, with the number of each in place of #.
func repeat(n int, text string) string {
	var out strings.Builder
	for i := range n {
		out.WriteString(strings.ReplaceAll(text, "#", strconv.Itoa(i)))
	}
	return out.String()
}

// An input is something that has a count or a size.
type input struct {
	name   string
	server admin.Service
	usual  int // on the large side
	// use stores n of it, reads it in every way, and removes it.
	use func(t testing.TB, s *server, n int)
}

// inGroup is a user's group of which alice is a member.
func inGroup(name string, usual int, content func(n int) string) input {
	return input{name, admin.GMS, usual, func(t testing.TB, s *server, n int) {
		home, path := mcdoc.GroupHomePath(uri("carol"), "g"), mcdoc.GroupPath(uri("g"))
		alice, carol := s.idms.User("alice"), s.idms.User("carol")
		s.do(t, carol, http.MethodPut, home, group(uri("g"), content(n)))
		s.do(t, carol, http.MethodPut, mcdoc.GroupMemberPath(uri("g"), uri("alice")), entry("alice"))
		s.do(t, alice, http.MethodGet, path, "")
		s.do(t, alice, http.MethodGet, strings.Replace(path, "byGroupID", "byGroup", 1), "")
		s.do(t, alice, http.MethodGet, mcdoc.GroupMemberPath(uri("g"), uri("alice")), "")
		s.do(t, alice, http.MethodPost, path, string(mcdoc.GetExcludingMembersRequest()))
		s.do(t, carol, http.MethodDelete, home, "")
	}}
}

func inList(name string, usual int, child string) input {
	return inGroup(name, usual, func(n int) string { return "<list>" + repeat(n, child) + "</list>" })
}

// inSettings repeats part between two texts behind the list.
func inSettings(name string, usual int, before, part, after string) input {
	return inGroup(name, usual, func(n int) string { return "<list/>" + before + repeat(n, part) + after })
}

func inRule(name string, usual int, before, part, after string) input {
	opening, closing, _ := strings.Cut(listingRule("r", "|"), "|")
	return inSettings(name, usual, "<cp:ruleset>"+opening+before, part, after+closing+"</cp:ruleset>")
}

// inDocument adds to the start of an element of a stored CMS document.
func inDocument(name string, usual int, path, readAt, element, before, part, after string) input {
	return input{name, admin.CMS, usual, func(t testing.TB, s *server, n int) {
		original := s.do(t, s.root, http.MethodGet, path, "")
		at := must.Get(xmldoc.Parse([]byte(original))).Root()
		if element != "" {
			at = at.Find(xmldoc.Any, element)
		}
		s.put(t, path, string(at.Document().Apply(at.Prepend(before+repeat(n, part)+after))))
		s.do(t, s.idms.User("alice"), http.MethodGet, readAt, "")
		s.put(t, path, original)
	}}
}

// inNumber stores n documents, and then has alice subscribe to entries.
func inNumber(name string, at admin.Service, usual int, path, body string, entries func(n int) []string) input {
	return input{name, at, usual, func(t testing.TB, s *server, n int) {
		numbered := func(text string, i int) string { return strings.ReplaceAll(text, "#", strconv.Itoa(i+1)) }
		for i := range n {
			s.put(t, numbered(path, i), numbered(body, i))
		}
		must.Get(s.firstNotify(t, s.subscription(mcsip.Body{Token: s.idms.User("alice"), Entries: entries(n)})))
		for i := range n {
			s.do(t, s.root, http.MethodDelete, numbered(path, i), "")
		}
	}}
}

func only(entry string) func(int) []string { return func(int) []string { return []string{entry} } }

func constituents(t testing.TB, s *server, n int) {
	temporary := mcdoc.TemporaryGroup{ID: uri("storm"), Constituents: strings.Fields(repeat(n, uri("g#")+" "))}
	for _, id := range temporary.Constituents {
		s.put(t, mcdoc.GroupPath(id), group(id, "<list>"+entry("alice")+"</list>"))
	}
	s.do(t, s.root, http.MethodPost, mcdoc.GroupPath(temporary.ID), string(mcdoc.RegroupRequest(temporary)))
	s.do(t, s.idms.User("alice"), http.MethodGet, mcdoc.GroupPath(temporary.ID), "")
	for _, id := range append([]string{temporary.ID}, temporary.Constituents...) {
		s.do(t, s.root, http.MethodDelete, mcdoc.GroupPath(id), "")
	}
}

func inputs() []input {
	initial, ownInitial := mcdoc.UEInitConfig.DefaultMasterPath(), mcdoc.UEInitConfigPath(ueID)
	own, services := mcdoc.MCPTT.ProfilePath(uri("alice"), 0), mcdoc.MCPTT.ServiceConfigPath()
	lists := mcdoc.ResourceLists.UserDir(uri("alice")) + "index"
	aliceGroup := group(uri("g#"), "<list>"+entry("alice")+"</list>")
	groupPath := mcdoc.GroupAUID + "/global/byGroupID/" + uri("g#")
	const past = "<cp:from>2000-01-01T00:00:00Z</cp:from><cp:until>2001-01-01T00:00:00Z</cp:until>"
	return []input{
		inList("members", 1000, `<entry uri="tel:#"><gi:mcdata-mcdata-id uri="sip:#@d"/></entry>`),
		inList("members with one shared ID", 1000, `<entry uri="tel:#"><gi:mcdata-mcdata-id uri="sip:all@d"/></entry>`),
		inGroup("external lists", 400, func(n int) string {
			return "<list>" + entry("x") + repeat(n, `<external anchor="https://x/resource-lists/users/`+uri("carol")+`/#"/>`) + "</list>"
		}),
		inGroup("bytes of a name", 100_000, func(n int) string { return "<display-name>" + strings.Repeat("n", n) + "</display-name><list/>" }),
		inSettings("other-identity rules", 400, "<cp:ruleset>", listingRule("r#", "<ocp:other-identity/>"),
			`<cp:rule id="last"><cp:conditions><is-list-member/></cp:conditions></cp:rule></cp:ruleset>`),
		inSettings("rules", 400, "<cp:ruleset>", listingRule("r#", `<cp:identity><cp:one id="tel:#"/></cp:identity>`), "</cp:ruleset>"),
		inRule("identities in a rule", 1000, "<cp:identity>", `<cp:one id="tel:#"/>`, "</cp:identity>"),
		inRule("exceptions in a rule", 1000, "<cp:identity><cp:many>", `<cp:except domain="d#"/>`, "</cp:many></cp:identity>"),
		inRule("periods in a rule", 1000, "<cp:validity>", past, "</cp:validity>"),
		inSettings("services", 1000, "<oxe:supported-services>", `<oxe:service enabler="`+mcdoc.EnablerMCData+`.#"/>`, "</oxe:supported-services>"),
		inSettings("timers", 1000, "", "\n<gi:on-network-hang-timer>PT#S</gi:on-network-hang-timer>", ""),
		inSettings("unknown settings", 1000, "", "<gi:unknown#/>", ""),
		{"constituents", admin.GMS, 4, constituents},
		inNumber("groups of a member", admin.GMS, 10, groupPath, aliceGroup, only(mcdoc.GroupAUID+"/global/byGroupID/")),
		inNumber("keys in a subscription", admin.GMS, 10, groupPath, aliceGroup, func(n int) []string {
			return strings.Fields(repeat(n, strings.Replace(mcdoc.GKTPEntry(uri("g0")), "g0", "g#", 1)+" "))
		}),

		inDocument("groups in a profile", 1000, own, own, "MCPTTGroupInfo", "", `<entry index="#"><uri-entry>tel:#</uri-entry></entry>`, ""),
		inDocument("misplaced rights", 1000, own, own, "", "<anyExt>", "<allow-regroup>true</allow-regroup>\n", "</anyExt>"),
		inDocument("instance IDs", 1000, initial, ownInitial, "", "<mcptt-UE-id>", "<Instance-ID-URN>urn:x:#</Instance-ID-URN>\n", "</mcptt-UE-id>"),
		inDocument("serial numbers", 1000, initial, ownInitial, "", "<mcptt-UE-id><IMEI-range><TAC>35000000</TAC>", "<SNR>#</SNR>", "</IMEI-range></mcptt-UE-id>"),
		inDocument("lists of UEs", 1000, initial, ownInitial, "", "", "<mcptt-UE-id/>", ""),
		inDocument("default profiles", 100, initial, ownInitial, "", "", `<Default-user-profile User-ID="`+uri("alice")+`" user-profile-index="0"/>`, ""),
		{"functional aliases", admin.CMS, 400, func(t testing.TB, s *server, n int) {
			const alias = `<functional-alias-entry><functional-alias>tel:#</functional-alias><max-simultaneous-activations>1</max-simultaneous-activations>` +
				`<allow-takeover>true</allow-takeover><mcptt-user-list/></functional-alias-entry>`
			s.put(t, services, `<service-configuration-info xmlns="`+mcdoc.MCPTTServiceConfig.Namespace+`"><service-configuration-params domain="mcx.example">`+
				`<common><anyExt><functional-alias-list>`+repeat(n, alias)+`</functional-alias-list></anyExt></common></service-configuration-params></service-configuration-info>`)
			s.do(t, s.idms.User("alice"), http.MethodGet, services, "")
		}},
		inDocument("entries in a resource list", 1000, lists, lists, "list", "", `<entry uri="tel:#"/>`, ""),
		inDocument("resource lists in a document", 1000, lists, lists, "", "", `<list name="l#"/>`, ""),
		inNumber("documents of lists", admin.CMS, 10, lists+"#", resourceLists(""), only(mcdoc.ResourceLists.UserDir(uri("alice")))),
		inNumber("profiles of a user", admin.CMS, 3, strings.Replace(own, "-0.xml", "-#.xml", 1),
			`<mcptt-user-profile xmlns="`+mcdoc.MCPTTUserProfile.Namespace+`" XUI-URI="`+uri("alice")+`" user-profile-index="#"/>`,
			only(mcdoc.MCPTTUserProfile.UserDir(uri("alice")))),
		inNumber("masters", admin.CMS, 10, mcdoc.UEInitConfig.GlobalDir()+"m#.xml",
			`<mcptt-UE-initial-configuration xmlns="`+mcdoc.UEInitConfig.Namespace+`" domain="mcx.example"/>`, only(ownInitial)),
		{"UEs in a subscription", admin.CMS, 20, func(t testing.TB, s *server, n int) {
			entries := strings.Fields(repeat(n, mcdoc.UEInitConfig.UserDir("sip:urn:x")+"urn:x:# "))
			must.Get(s.firstNotify(t, s.subscription(mcsip.Body{Entries: entries})))
		}},
	}
}

func startBoth(t testing.TB) map[admin.Service]*server {
	servers := map[admin.Service]*server{}
	for _, name := range []admin.Service{admin.CMS, admin.GMS} {
		servers[name] = start(t, name, func(c *config.Config) { c.Dialect = "openmcx" })
	}
	for _, doc := range originalDocuments(admin.CMS) {
		servers[admin.CMS].put(t, doc.Path, doc.Body)
	}
	servers[admin.CMS].put(t, mcdoc.ResourceLists.UserDir(uri("alice"))+"index", resourceLists(`<list name="a"/>`))
	return servers
}

// cost returns the bytes allocated and the CPU time spent by the whole process.
func (in input) cost(t testing.TB, s *server, n int) (allocated uint64, cpu time.Duration) {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	start := yardstick.CPU()
	in.use(t, s, n)
	cpu = yardstick.CPU() - start
	runtime.ReadMemStats(&after)
	return after.TotalAlloc - before.TotalAlloc, cpu
}

// Linear growth gives a ratio of 10, and quadratic growth one of 100.
func TestTenTimesTheInputTakesNoMoreThanLinearMemory(t *testing.T) {
	if testing.Short() {
		t.Skip("stores large documents")
	}
	servers := startBoth(t)
	for _, in := range inputs() {
		usual, _ := in.cost(t, servers[in.server], in.usual)
		tenfold, _ := in.cost(t, servers[in.server], 10*in.usual)
		// The allowance is for what the servers do in the background meanwhile.
		if tenfold > 25*usual+4<<20 {
			t.Errorf("%d %s take %d bytes, and ten times as many %d", in.usual, in.name, usual, tenfold)
		}
	}
}

func BenchmarkTenTimesTheInput(b *testing.B) {
	servers := startBoth(b)
	for _, in := range inputs() {
		b.Run(fmt.Sprint(10*in.usual, " ", in.name), func(b *testing.B) {
			var usual, tenfold time.Duration
			var allocated uint64
			for b.Loop() {
				_, small := in.cost(b, servers[in.server], in.usual)
				bytes, large := in.cost(b, servers[in.server], 10*in.usual)
				usual, tenfold, allocated = usual+small, tenfold+large, bytes
			}
			b.ReportMetric(float64(tenfold)/float64(usual), "times-the-cpu")
			b.ReportMetric(tenfold.Seconds()*1000/float64(b.N), "cpu-ms")
			b.ReportMetric(float64(allocated)/1e6, "MB")
		})
	}
}
