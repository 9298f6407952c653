package build

import (
	"cmp"
	"strings"

	"github.com/beevik/etree"

	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/mc/mcid"
)

// Site holds the addresses of a core that its documents name.
type Site struct {
	Domain                string
	AuthorizationEndpoint string
	TokenEndpoint         string
	Proxy                 string // empty: the CMS's listener, which takes absolute-form requests
	KMSURL, KMSURI        string
	CMSRoot, CMSPSI       string
	GMSRoot, GMSPSI       string

	// SignallingProtection tells handsets to encrypt and sign their SIP bodies.
	SignallingProtection bool
}

// Document is a document and the place where it is stored.
type Document struct {
	Path      string // from the AUID
	MediaType string
	Body      []byte
}

// Kind tells what kind of document d is.
func (d Document) Kind() mcdoc.Kind {
	auid, _, _ := strings.Cut(d.Path, "/")
	kind, _ := mcdoc.CMSKind(auid)
	return kind
}

// testPLMN is the network code that ITU-T E.212 sets aside for tests.
const testPLMN = "00101"

// Documents returns the CMS documents that all users share, in an order in
// which they can be stored: the default profile must exist before the initial
// configuration that names it (TS 24.484 clause 7.2.2.6).
func (s Site) Documents() []Document {
	user := mcdoc.DefaultUser(s.Domain)
	docs := []Document{
		{mcdoc.MCPTT.ProfilePath(user, 0), mcdoc.MCPTTUserProfile.MediaType, s.defaultProfile(user)},
		{mcdoc.UEInitConfig.DefaultMasterPath(), mcdoc.UEInitConfig.MediaType, s.initialConfig(user)},
	}
	for _, service := range mcdoc.Services {
		ue := service.UEConfig()
		docs = append(docs,
			Document{ue.DefaultMasterPath(), ue.MediaType, s.ueConfig(service)},
			Document{service.ServiceConfigPath(), service.ServiceConfig().MediaType, s.serviceConfig(service)})
	}
	return docs
}

// defaultProfile is what a UE holds before login. Anyone may read it, so it
// grants nothing.
func (s Site) defaultProfile(user string) []byte {
	p := Profile{Service: mcdoc.MCPTT, ID: user, Name: "Default user", Rights: map[string]bool{}}
	for _, name := range defaultProfileRights {
		p.Rights[name] = false
	}
	return s.NewProfile(p)
}

// initialConfig is the master UE initial configuration (TS 24.484 clause 7.2).
func (s Site) initialConfig(defaultUser string) []byte {
	root := attr(el(mcdoc.UEInitConfig.Root,
		english(leaf("name", "Default initial configuration")),
		attr(el("Default-user-profile"), "User-ID", defaultUser, "user-profile-index", "0"),
		el("on-network",
			el("Timers", leaves("T100=1 T101=1 T103=4 T104=4 T132=2")...),
			attr(el("HPLMN", el("service",
				leaves("MCPTT-to-con-ref=mcx MC-common-core-to-con-ref=mcx MC-ID-to-con-ref=mcx")...)), "PLMN", testPLMN),
			s.appServers(),
			leaf("GMS-URI", s.GMSPSI),
			leaf("group-creation-XUI", mcid.GroupCreationXUI(s.Domain)),
			leaf("GMS-XCAP-root-URI", s.GMSRoot),
			leaf("CMS-XCAP-root-URI", s.CMSRoot),
			truth("integrity-protection-enabled", s.SignallingProtection),
			truth("confidentiality-protection-enabled", s.SignallingProtection),
			s.serviceDetails()),
		el("off-network",
			el("Timers", leaves(`TFG1=150 TFG2=2000 TFG3=40 TFG4=20 TFG5=30 TFG11=3000 TFG12=3000 TFG13=1 TFG14=1
				TFP1=2000 TFP2=50 TFP3=2000 TFP4=5000 TFP5=30 TFP6=3000 TFP7=6 TFB1=300 TFB2=10 TFB3=20
				T201=1000 T203=5 T204=5 T205=1 T230=10 T233=10 TFE1=30 TFE2=10`)...),
			el("Counters", leaves("CFP1=3 CFP3=5 CFP4=2 CFP6=2 CFG11=2 CFG12=2 C201=3 C204=2 C205=4")...)),
	), "domain", s.Domain)
	return document(root, mcdoc.UEInitConfig.Namespace)
}

// Readdress writes the site's addresses over those in a stored initial
// configuration, for a core that has moved.
func (s Site) Readdress(doc []byte) ([]byte, error) {
	ed, err := newEditor(doc, mcdoc.UEInitConfig.Namespace, mcdoc.UEInitConfig.Root)
	if err != nil {
		return nil, err
	}
	on := ed.find(ed.root, "on-network")
	for _, name := range []string{"idms-auth-endpoint", "idms-token-endpoint", "http-proxy", "kms"} {
		ed.setText(ed.find(on, "App-Server-Info", name), s.appServers().SelectElement(name).Text())
	}
	ed.setText(ed.find(on, "GMS-XCAP-root-URI"), s.GMSRoot)
	ed.setText(ed.find(on, "CMS-XCAP-root-URI"), s.CMSRoot)
	return ed.result(), nil
}

// appServers gives PSIs as gms and cms, because clients that read those
// elements at all subscribe to them.
func (s Site) appServers() *etree.Element {
	return el("App-Server-Info",
		leaf("idms-auth-endpoint", s.AuthorizationEndpoint),
		leaf("idms-token-endpoint", s.TokenEndpoint),
		leaf("http-proxy", cmp.Or(s.Proxy, origin(s.CMSRoot))),
		leaf("gms", s.GMSPSI),
		leaf("cms", s.CMSPSI),
		leaf("kms", s.KMSURL),
		el("tls-tunnel-auth-method", truth("mutual-authentication", false)))
}

func (s Site) serviceDetails() *etree.Element {
	details := el("anyExt")
	for _, service := range mcdoc.Services {
		add(details, el(service.Title()+"-Service-Details",
			truth("IPv6-Required", false),
			leaf("Server-URI", mcid.ServerPSI(string(service), s.Domain))))
	}
	return details
}

// origin cuts the path off a URL.
func origin(url string) string {
	scheme, rest, _ := strings.Cut(url, "://")
	host, _, _ := strings.Cut(rest, "/")
	return scheme + "://" + host
}

// ueConfig is a service's master UE configuration (TS 24.484 clauses 8.2, 9.2
// and 10.2). The schemas demand a prioritised group even where no group is
// known, so it names one that nobody belongs to.
func (s Site) ueConfig(service mcdoc.Service) []byte {
	kind, group := service.UEConfig(), "sip:no-group@"+s.Domain
	root := attr(el(kind.Root, english(leaf("name", "Default "+service.Title()+" UE configuration"))), "domain", s.Domain)
	prioritised := func(title string) *etree.Element {
		return el("Prioritized-"+title+"-Group",
			el(title+"-Group-Priority", leaf(title+"-Group-ID", group), number("group-priority-hierarchy", 0)))
	}
	onNetwork := el("on-network", truth("IPv6Preferred", false), truth("Relay-Service", false))
	common := el("common")
	switch service {
	case mcdoc.MCPTT:
		add(common, el("private-call", number("Max-Simul-Call-N10", 2)),
			el("MCPTT-Group-Call", number("Max-Simul-Call-N4", 4), number("Max-Simul-Trans-N5", 4), prioritised("MCPTT")))
	case mcdoc.MCVideo:
		add(common, el("MCVIDEO-Private-Call", number("Max-Simul-Call-Nc10", 2)),
			el("MCVIDEO-Group-Call", number("Max-Simul-Call-Nc4", 4), number("Max-Simul-Trans-Nc5", 4), prioritised("MCVIDEO")))
		add(onNetwork, el("Relayed-MCVIDEO-Group", leaf("MCVIDEO-Group-ID", group), leaf("Relay-Service-Code", "000000")))
	case mcdoc.MCData:
		add(common, mcdataLimits(group)...)
	}
	// The MCVideo schema alone makes its anyExt mandatory.
	return document(add(root, common, onNetwork, when(service == mcdoc.MCVideo, el("anyExt"))), kind.Namespace)
}

// mcdataLimits is the common part of the MCData UE configuration. The names are
// those of TS 24.484 clause 10.2.2.3. Its schema was not available, so their
// nesting follows that of MCPTT.
func mcdataLimits(group string) []*etree.Element {
	presentation := func(kind string) *etree.Element {
		return el(kind+"-Presentation-Priority",
			el("MCData-Group-Priority", leaf("MCData-Group-ID", group), number("group-priority-hierarchy", 0)))
	}
	return []*etree.Element{
		el("short-data-service", number("Max-Simul-SDS-Txns-Nc4", 4), presentation("SDS")),
		el("file-distribution", number("Max-Simul-FD-Txns-Nc4", 4), presentation("FD")),
		el("conversation-management", presentation("Conversation")),
		el("transmission-control",
			number("Max-Simul-Data-Transmissions-Nc4", 4), number("Max-Data-Transmissions-In-Group-Nc5", 4), presentation("Data")),
		el("reception-control",
			number("Max-Simul-Data-Reception-Nc4", 4), number("Max-Data-Receptions-In-Group-Nc5", 4), presentation("Data")),
	}
}
