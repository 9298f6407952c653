package cms

import (
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"testing"

	"github.com/mcxcore/mcxcore/internal/config/dialect"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/xcap"
)

func secondProfile(t testing.TB, user string, index int) string {
	return edited(t, profileOf(mcdoc.MCPTT, user), setAttr("", "user-profile-index", strconv.Itoa(index)), replace("Pre-selected-indication", ""))
}

// A breach is a change to a stored document, and how its report begins.
type breach struct {
	path    string
	change  change
	words   string
	element string
}

var (
	initialMaster = mcdoc.UEInitConfig.DefaultMasterPath()
	ueMaster      = mcdoc.MCPTTUEConfig.DefaultMasterPath()
	pttProfile    = mcdoc.MCPTT.ProfilePath(alice, 0)
	videoProfile  = mcdoc.MCVideo.ProfilePath(alice, 0)
	dataProfile   = mcdoc.MCData.ProfilePath(alice, 0)
	pttService    = mcdoc.MCPTT.ServiceConfigPath()
	videoService  = mcdoc.MCVideo.ServiceConfigPath()
	dataService   = mcdoc.MCData.ServiceConfigPath()
)

func params(xml string) change { return setInner("service-configuration-params", xml) }

func perFlow(holder, call string, value int) change {
	return params(fmt.Sprintf("<off-network><%[1]s><%[2]s-call-media>%d</%[2]s-call-media></%[1]s></off-network>", holder, call, value))
}

func proSeUser(group, user string) change {
	return prepend("", "<anyExt><IncomingPrivateCallList><PrivateCallProSeUser><DiscoveryGroupID>"+group+"</DiscoveryGroupID><User-Info-ID>"+user+
		"</User-Info-ID></PrivateCallProSeUser></IncomingPrivateCallList></anyExt>")
}

func tunnel(credentials string) change {
	return setInner("tls-tunnel-auth-method", "<mutual-authentication>true</mutual-authentication>"+credentials)
}

var constraints = []breach{
	{initialMaster, setAttr("Default-user-profile", "User-ID", "default"), "syntactically incorrect User ID URI", "Default-user-profile"},
	{initialMaster, setAttr("Default-user-profile", "User-ID", "sip:nobody@mcx.example"), "No MCS User Profile configuration document exists", "Default-user-profile"},
	{initialMaster, setAttr("Default-user-profile", "user-profile-index", "3"), "The user profile index does not identify", "Default-user-profile"},
	{initialMaster, tunnel(""), "mutual authentication enabled without a X.509 certificate or pre-shared key", "tls-tunnel-auth-method"},
	{initialMaster, tunnel("<x509>a</x509><key>b</key>"), "mutual authentication enabled with both a X.509 certificate and a pre-shared key", "tls-tunnel-auth-method"},
	{initialMaster, setAttr("HPLMN", "PLMN", "string"), "syntactically incorrect PLMN", "HPLMN"},
	{initialMaster, setInner("idms-token-endpoint", "idms/token"), badServerURI, "idms-token-endpoint"},
	{initialMaster, setInner("gms", ""), badServerURI, "gms"},
	{ueMaster, setInner("Max-Simul-Call-N10", "5"), outOfRange, "Max-Simul-Call-N10"},
	{ueMaster, setInner("group-priority-hierarchy", "8"), outOfRange, "group-priority-hierarchy"},
	{pttProfile, setAttr("", "XUI-URI", bob), "Wrong User Profile URI", "mcptt-user-profile"},
	{videoProfile, setAttr("", "XUI-URI", bob), "Wrong User Profile URI", "mcvideo-user-profile"},
	{dataProfile, setAttr("", "user-profile-index", "1"), "The user profile document name does not comply with the format mcdata-user-profile-", "mcdata-user-profile"},
	{pttProfile, prepend("MCPTT-group-call", "<Priority>256</Priority>"), "Priority value out of range", "Priority"},
	{pttProfile, proSeUser("0001", "000000000001"), "Invalid Discovery Group ID", "DiscoveryGroupID"},
	{pttProfile, proSeUser("000001", "0001"), "Invalid User Info ID", "User-Info-ID"},
	{videoProfile, proSeUser("000001", "0001"), "Invalid User Info ID", "User-Info-ID"},
	{pttService, setAttr("", "xmlns", mcdoc.MCVideoServiceConfig.Namespace), "invalid application id used", "service-configuration-info"},
	{pttService, setInner("", ""), missingElement, "service-configuration-info"},
	{videoService, params(""), missingElement, "service-configuration-params"},
	{pttService, params("<common/>\n<common/>"), "semantic error", "common"},
	{pttService, params("<common><anyExt>" + strings.Repeat("<max-immediate-forwardings>1</max-immediate-forwardings>", 2) + "</anyExt></common>"),
		"duplicate attribute or element received", "max-immediate-forwardings"},
	{pttService, params("<common><min-length-alias>256</min-length-alias></common>"), outOfRange, "min-length-alias"},
	{pttService, perFlow("default-pqi", "mcptt-private", 27), outOfRange, "mcptt-private-call-media"},
	{videoService, perFlow("default-prose-per-packet-priority", "mcvideo-private", 0), outOfRange, "mcvideo-private-call-media"},
	{dataService, perFlow("default-prose-per-packet-priority", "mcdata-one-to-one", 9), outOfRange, "mcdata-one-to-one-call-media"},
	{dataService, params("<common/>"), "default file availability not provided", "service-configuration-params"},
}

// names reports whether text gives words, then the line on which doc has the
// element, then the element.
func (b breach) names(text, doc string) bool {
	_, place, _ := strings.Cut(text, "line ")
	digits, rest, _ := strings.Cut(place, ": ")
	line, lines := number(digits), strings.Split(doc, "\n")
	return strings.HasPrefix(text, b.words) && strings.HasPrefix(rest, "<"+b.element+"> ") &&
		line > 0 && line <= len(lines) && strings.Contains(lines[line-1], "<"+b.element)
}

func (f *fixture) refuses(b breach, token, condition string) {
	f.t.Helper()
	before := f.get(f.admin, b.path)
	doc := edited(f.t, before.body, b.change)
	a := f.do(token, http.MethodPut, b.path, doc)
	if a.status != http.StatusConflict {
		f.t.Fatalf("%s %s: %d %s", b.words, b.element, a.status, a.body)
	}
	report := parse(f.t, a.body).FirstChild()
	if report.Local() != condition || !b.names(report.Attr("phrase"), doc) {
		f.t.Errorf("%s %s: %s", b.words, b.element, report.Raw())
	}
	if after := f.get(f.admin, b.path); after.etag != before.etag || after.body != before.body {
		f.t.Errorf("%s %s: the refusal changed the document", b.words, b.element)
	}
}

func TestBrokenConstraintsGet409WithTheLine(t *testing.T) {
	f := newFixture(t)
	for _, b := range constraints {
		f.refuses(b, f.admin, xcap.ConstraintFailure)
	}
}

func TestSchemaFailuresGet409WithTheLine(t *testing.T) {
	f := newFixture(t)
	for _, b := range []breach{
		{initialMaster, replace("HPLMN", "<HPLM/>"), "line", "HPLM"},
		{pttProfile, setInner("allow-private-call", "yes"), "line", "allow-private-call"},
		{pttProfile, setAttr("", "xmlns", "urn:other"), "line", "mcptt-user-profile"},
		{pttProfile, prepend("", "<anyExt><RelativePresentationPriority>256</RelativePresentationPriority></anyExt>"), "line", "RelativePresentationPriority"},
		{dataService, setInner("file-availability", ""), "line", "file-availability"},
		{mcdoc.MCDataUEConfig.DefaultMasterPath(), prepend("", "<mcptt-UE-id/>"), "line", "mcptt-UE-id"},
		{mcdoc.LocationConfigPath(alice, 0), setInner("allow-to-share-location-information", "maybe"), "line", "allow-to-share-location-information"},
	} {
		f.refuses(b, f.admin, xcap.SchemaValidationError)
	}
}

func TestBoundsAreAccepted(t *testing.T) {
	f := newFixture(t)
	for path, changes := range map[string][]change{
		initialMaster: {tunnel("<key>b</key>"), tunnel("<x509>a</x509>"), setAttr("HPLMN", "PLMN", "310410"), setInner("gms", "https://gms.mcx.example")},
		ueMaster:      {setInner("Max-Simul-Call-N10", "4"), setInner("group-priority-hierarchy", "7")},
		pttProfile:    {prepend("MCPTT-group-call", "<Priority>255</Priority>"), prepend("", `<v:own xmlns:v="urn:vendor" v:a="1"><v:b/></v:own>`)},
		pttService:    {perFlow("default-pqi", "mcptt-private", 93), perFlow("default-prose-per-packet-priority", "mcptt-private", 8)},
	} {
		for _, c := range changes {
			doc := edited(t, f.get(f.admin, path).body, c)
			if f.store(path, doc); f.get(f.admin, path).body != doc {
				t.Errorf("%s came back changed", path)
			}
		}
	}
}

func TestFindingsPassExceptUnderStrict(t *testing.T) {
	f := newFixture(t)
	claims := f.idp.UserClaims("root")
	claims.Scopes, claims.Dialect = append(claims.Scopes, "mcxcore:admin"), string(dialect.Strict)
	strict := f.idp.Sign(claims)
	ues := func(xml string) change { return prepend("", "<mcptt-UE-id>"+xml+"</mcptt-UE-id>") }
	for _, b := range []breach{
		{pttProfile, replace("allow-private-call", "<allow-privat-call>true</allow-privat-call>"), "line", "allow-privat-call"},
		{pttProfile, prepend("actions", "<allow-call-transfer>true</allow-call-transfer>"), "misplaced right", "allow-call-transfer"},
		{pttProfile, prepend("actions", "<anyExt><allow-regroup>true</allow-regroup></anyExt>"), "misplaced right", "allow-regroup"},
		{videoProfile, replace("Common", ""), missingElement, "mcvideo-user-profile"},
		{pttService, setAttr("service-configuration-params", "domain", "other.example"), "unknown domain name", "service-configuration-params"},
		{pttService, setAttr("service-configuration-params", "domain", "a..b"), "syntactically incorrect domain name", "service-configuration-params"},
		{pttService, setInner("resource-priority-namespace", "ets"), "unusable resource priority", "emergency-resource-priority"},
		{videoService, setInner("resource-priority-priority", "0"), "unusable resource priority", "imminent-peril-resource-priority"},
		{ueMaster, setAttr("", "domain", "other.example"), "unknown domain name", "mcptt-UE-configuration"},
		{ueMaster, ues("<Instance-ID-URN>phone</Instance-ID-URN>"), "syntactically incorrect Instance ID URN", "Instance-ID-URN"},
		{initialMaster, ues("<IMEI-range><TAC>1.5</TAC></IMEI-range>"), "syntactically incorrect IMEI", "TAC"},
		{initialMaster, ues("<IMEI-range><TAC>1</TAC><SNR-range><Low-SNR>2</Low-SNR><High-SNR>1</High-SNR></SNR-range></IMEI-range>"), "empty range", "SNR-range"},
	} {
		f.refuses(b, strict, xcap.ConstraintFailure)
		original := f.get(f.admin, b.path).body
		doc := edited(t, original, b.change)
		if a := f.must(f.admin, http.MethodPut, b.path, doc); len(a.findings) == 0 || !b.names(a.findings[0], doc) {
			t.Errorf("%s %s: findings %q", b.words, b.element, a.findings)
		}
		f.store(b.path, original)
	}
}

func TestElementWritesAreValidated(t *testing.T) {
	f := newFixture(t)
	path := ueMaster + "/~~/mcptt-UE-configuration/common/private-call/Max-Simul-Call-N10"
	f.store(path, "<Max-Simul-Call-N10>3</Max-Simul-Call-N10>")
	if a := f.do(f.admin, http.MethodPut, path, "<Max-Simul-Call-N10>5</Max-Simul-Call-N10>"); !strings.Contains(a.body, outOfRange) {
		t.Errorf("PUT: %d %s", a.status, a.body)
	}
	if a := f.do(f.admin, http.MethodDelete, path, ""); !strings.Contains(a.body, xcap.SchemaValidationError) {
		t.Errorf("DELETE: %d %s", a.status, a.body)
	}
}

func TestDocumentsInTheWrongPlace(t *testing.T) {
	f := newFixture(t)
	for to, from := range map[string]string{
		mcdoc.MCPTTServiceConfig.GlobalDir() + "ServiceConfig.xml":      pttService,
		mcdoc.MCPTTServiceConfig.UserDir(alice) + "service-config.xml":  pttService,
		mcdoc.MCPTTUserProfile.UserDir(alice) + "profile.xml":           pttProfile,
		mcdoc.MCPTTUserProfile.GlobalDir() + "mcptt-user-profile-0.xml": pttProfile,
		mcdoc.LocationConfig.GlobalDir() + "location-user-config-0.xml": mcdoc.LocationConfigPath(alice, 0),
	} {
		if a := f.do(f.admin, http.MethodPut, to, f.get(f.admin, from).body); !strings.Contains(a.body, xcap.ConstraintFailure) {
			t.Errorf("%s: %d %s", to, a.status, a.body)
		}
	}
}

func TestSeveralProfiles(t *testing.T) {
	f := newFixture(t)
	path := func(index int) string { return mcdoc.MCPTT.ProfilePath(alice, index) }
	mark := func(index int) string { return path(index) + "/~~/mcptt-user-profile/Pre-selected-indication" }
	unnumbered := func() string {
		return parse(t, f.get(f.alice, mcdoc.MCPTTUserProfile.UserDir(alice)+"mcptt-user-profile").body).Attr("user-profile-index")
	}
	f.store(path(1), secondProfile(t, alice, 1))
	f.store(path(255), secondProfile(t, alice, 255))
	if a := f.do(f.admin, http.MethodPut, mark(255), "<Pre-selected-indication/>"); a.status != http.StatusConflict || !strings.Contains(a.body, "mcptt-user-profile-0.xml") {
		t.Errorf("a second pre-selected profile: %d %s", a.status, a.body)
	}
	f.must(f.admin, http.MethodDelete, mark(0), "")
	if a := f.must(f.admin, http.MethodPut, path(2), secondProfile(t, alice, 2)); len(a.findings) != 1 {
		t.Errorf("none is pre-selected; findings %q", a.findings)
	}
	f.store(mark(255), "<Pre-selected-indication/>")
	if got := unnumbered(); got != "0" {
		t.Errorf("a name without an index gives profile %s, want 0", got)
	}
	f.must(f.admin, http.MethodDelete, path(0), "")
	if got := unnumbered(); got != "255" {
		t.Errorf("a name without an index gives profile %s, want the pre-selected one", got)
	}
}

func TestServiceConfigOfAnOrganisation(t *testing.T) {
	f := newFixture(t)
	global := mcdoc.MCPTTServiceConfig.GlobalDir()
	f.store(global+"fire/service-config.xml", edited(t, f.get(f.admin, pttService).body, setAttr("", "label", "fire")))
	for path, want := range map[string]string{
		pttService: "", global + "fire/service-config.xml": "fire", global + "police/service-config.xml": "",
		global + "fire/ServiceConfig.xml": "fire", mcdoc.MCPTTServiceConfig.UserDir("fire") + "service.xml": "fire",
	} {
		if got := parse(t, f.get(f.alice, path).body).Attr("label"); got != want {
			t.Errorf("%s gives the document of %q, want %q", path, got, want)
		}
	}
}
