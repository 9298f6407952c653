package trace

import (
	"cmp"
	"fmt"
	"html"
	"net/http"
	"net/url"
	"path"
	"regexp"
	"slices"
	"strings"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/tool/ue"
	"github.com/mcxcore/mcxcore/internal/xml/xmlsec"
	"github.com/mcxcore/mcxcore/sakke/kmsapi"
)

// An Entry is a recorded exchange, with what it means for a switch-on. Its
// texts come from clients: escape them.
type Entry struct {
	ID string `json:"id"`
	// Handset names the timeline. It is empty for a move of the clock.
	Handset string  `json:"handset,omitempty"`
	Step    ue.Step `json:"step,omitempty"`
	Summary string  `json:"summary"`
	admin.TraceEntry

	Action    Action     `json:"-"`
	UEID      string     `json:"-"` // if the exchange names one
	Dialog    string     `json:"-"` // the Call-ID
	Documents []Document `json:"-"` // fetched, subscribed to or notified

	outgoing bool
	last     bool // a NOTIFY that ends its subscription
}

// An Action is what an exchange does in a switch-on.
type Action int

// The actions.
const (
	Other Action = iota
	GetInitialConfig
	GetDefaultProfile
	Discover
	GetSigningKeys
	AskToLogIn
	LogIn
	RedeemCode
	RefreshToken
	InitKeys
	ProvisionKeys
	Subscribe
	Unsubscribe
	Notify
	Terminate // a NOTIFY that ends its subscription
	GetDocument

	// The actions at the IMS and its MC server.
	Challenged // a REGISTER that got 401
	Register
	Deregister
	Authorise // by PUBLISH, or by a REGISTER with an info part
	LogOff
	Affiliate     // a presence PUBLISH for groups
	ActivateAlias // one for functional aliases
	Watch         // a SUBSCRIBE to anything but documents
	Report        // its NOTIFY
	Command       // an affiliation command, in either direction
	Relay         // an xcap-diff request, which the CMS or GMS records too
)

// A Document is an XCAP resource that a message names.
type Document struct {
	Path string // decoded, from the AUID on, without a node selector
	ETag string // empty unless a version is named
}

// AUID returns the document's application usage.
func (d Document) AUID() string {
	auid, _, _ := strings.Cut(d.Path, "/")
	return auid
}

// IsProfile reports whether the document is a user profile of any service.
func (d Document) IsProfile() bool { return strings.HasSuffix(d.AUID(), "user-profile") }

// Name returns a name that is short enough for a line, such as "mcptt.user-profile".
func (d Document) Name() string {
	switch d.AUID() {
	case mcdoc.GroupAUID:
		return "group " + path.Base(d.Path)
	case mcdoc.GKTPAUID:
		return "key of " + path.Base(d.Path)
	}
	return strings.TrimPrefix(d.AUID(), "org.3gpp.")
}

// Outgoing reports whether the core sent the request.
func (e Entry) Outgoing() bool { return e.Protocol == admin.ProtocolSIP && e.outgoing }

// Failed reports whether the request was refused, or not answered.
func (e Entry) Failed() bool {
	if e.dialogWasGone() || e.Action == Challenged {
		return false
	}
	return e.Protocol != admin.ProtocolLab && (e.Status == 0 || e.Status >= http.StatusBadRequest || e.Note(admin.KindRefusal) != nil)
}

// dialogWasGone reports whether the last NOTIFY of a subscription found that the
// handset had already dropped the dialog, which RFC 6665 4.1.2.3 allows.
func (e Entry) dialogWasGone() bool {
	const noSuchDialog = 481
	return e.last && (e.Status == noSuchDialog || e.Status == 0 || e.Action == Relay)
}

// CarriesGroupKey reports whether a NOTIFY or a fetched document holds a group key.
func (e Entry) CarriesGroupKey() bool {
	if e.Action == GetDocument {
		return e.Documents[0].AUID() == mcdoc.GKTPAUID && !e.Failed()
	}
	return e.Action == Notify && groupKey.MatchString(cmp.Or(e.Request.Clear, e.Request.Body))
}

// Note returns the last note of a kind, or nil.
func (e Entry) Note(kind admin.NoteKind) *admin.Note {
	for _, n := range slices.Backward(e.Notes) {
		if n.Kind == kind {
			return &n
		}
	}
	return nil
}

// Messages may be cut short or malformed, so they are searched and not parsed.
var (
	reference     = regexp.MustCompile(`<(?:\w+:)?(?:entry|document|element|attribute)\s[^>]*`)
	referenceURI  = regexp.MustCompile(`\s(?:uri|sel)\s*=\s*["']([^"']*)`)
	newETag       = regexp.MustCompile(`\snew-etag="([^"]*)`)
	groupKey      = regexp.MustCompile(`<(?:\w+:)?GKTP[\s>]`)
	passwordField = regexp.MustCompile(`password(?:=|":)`)
	grantType     = regexp.MustCompile(`grant_type(?:=|": ")([^&"]*)`)
)

func describe(recorded admin.TraceEntry) Entry {
	e := Entry{TraceEntry: recorded, ID: fmt.Sprintf("%s-%d", recorded.Service, recorded.Seq)}
	e.Summary = e.Method + " " + e.Target
	e.outgoing = e.Method == "NOTIFY"
	e.last = e.outgoing && strings.HasPrefix(Field(e.Request, "Subscription-State"), "terminated")
	switch {
	case e.Protocol == admin.ProtocolLab:
		e.Summary = e.Target
	case e.Protocol == admin.ProtocolTLS:
		e.Summary = "TLS handshake"
	case e.Internal:
	case e.Protocol == admin.ProtocolSIP && e.Method == "":
		e.Summary = "unreadable SIP"
	case e.Protocol == admin.ProtocolSIP && e.Service == admin.IMS:
		e.describeSignalling()
	case e.Protocol == admin.ProtocolSIP && (e.Method == "SUBSCRIBE" || e.Method == "NOTIFY"):
		e.describeSIP()
	case e.Protocol == admin.ProtocolSIP: // a method that belongs at the IMS
	case e.Service == admin.IdMS:
		e.describeLogin()
	case e.Service == admin.KMS:
		e.describeKeys()
	case e.Service == admin.CMS || e.Service == admin.GMS:
		e.describeXCAP()
	}
	e.finishDescription()
	return e
}

// finishDescription drops the refusal of an exchange that is no failure, and finds the UE ID.
func (e *Entry) finishDescription() {
	if e.dialogWasGone() || e.Action == Challenged {
		e.Notes = slices.DeleteFunc(e.Notes, func(n admin.Note) bool { return n.Kind == admin.KindRefusal })
	}
	for _, d := range e.Documents {
		if isUEDocument(d) {
			e.UEID = path.Base(d.Path)
		}
	}
}

// isUEDocument reports whether a document is named after a UE (TS 24.484 7.2.1.1, 8.2.1A).
func isUEDocument(d Document) bool {
	return (strings.HasSuffix(d.AUID(), "ue-config") || d.AUID() == mcdoc.UEInitConfig.AUID) && strings.HasPrefix(path.Base(d.Path), "urn:")
}

func (e *Entry) describeLogin() {
	e.Step = ue.StepLogin
	switch path.Base(e.Target) {
	case "openid-configuration":
		e.Action, e.Summary = Discover, "discovery"
	case "jwks":
		e.Action, e.Summary = GetSigningKeys, "signing keys"
	case "authorize", "userauth":
		e.Action, e.Summary = AskToLogIn, "authentication request"
		if passwordField.MatchString(e.Request.Body) {
			e.Action, e.Summary = LogIn, "user name and password"
		}
	case "token":
		grant := cmp.Or(submatch(grantType, e.Request.Body), submatch(grantType, e.Request.Head), "no grant_type")
		e.Action, e.Summary = RedeemCode, "token request ("+unescape(grant)+")"
		if grant == "refresh_token" {
			e.Action = RefreshToken
		}
	}
}

func (e *Entry) describeKeys() {
	e.Step = ue.StepIdentityKeys
	if _, rest, ok := strings.Cut(e.Target, kmsapi.BasePath+"/"); ok {
		e.Summary, _, _ = strings.Cut(rest, "/")
		e.Action = map[string]Action{"init": InitKeys, "keyprov": ProvisionKeys}[strings.ToLower(e.Summary)]
	}
}

func (e *Entry) describeXCAP() {
	e.Step = documentStep(e.Service, nil)
	if !strings.HasPrefix(e.Target, "/xcap/") {
		return
	}
	d := Document{documentPath(e.Target), strings.Trim(Field(e.Response, "ETag"), `"`)}
	e.Summary, e.Documents = e.Method+" "+d.Name(), []Document{d}
	switch {
	case e.Method != http.MethodGet:
		e.Step = ""
	case d.AUID() == mcdoc.UEInitConfig.AUID:
		e.Step, e.Action = ue.StepInitialConfig, GetInitialConfig
	case strings.Contains(d.Path, "/users/"+mcdoc.DefaultUser("")):
		e.Step, e.Action, e.Summary = ue.StepInitialConfig, GetDefaultProfile, "GET default profile"
	default:
		e.Action = GetDocument
	}
}

func (e *Entry) describeSIP() {
	e.Dialog = Field(e.Request, "Call-ID")
	var names []string
	for _, tag := range reference.FindAllString(cmp.Or(e.Request.Clear, e.Request.Body), -1) {
		uri := submatch(referenceURI, tag)
		if uri != "" && !xmlsec.IsEncryptedURI(uri) {
			d := Document{documentPath(unescape(html.UnescapeString(uri))), submatch(newETag, tag)}
			e.Documents, names = append(e.Documents, d), append(names, d.Name())
		}
	}
	e.Step, e.Action, e.Summary = documentStep(e.Service, e.Documents), Subscribe, e.Method+" "+list(slices.Compact(names))
	state := Field(e.Request, "Subscription-State")
	switch {
	case strings.HasPrefix(state, "terminated"):
		e.Action, e.Summary = Terminate, e.Method+" "+state
	case e.Outgoing():
		e.Action = Notify
	case Field(e.Request, "Expires") == "0":
		e.Action, e.Summary = Unsubscribe, e.Method+" Expires: 0"
	}
	e.Summary = strings.TrimSpace(e.Summary)
}

func documentStep(s admin.Service, documents []Document) ue.Step {
	switch {
	case len(documents) > 0 && documents[0].AUID() == mcdoc.GKTPAUID:
		return ue.StepGroupKeys
	case len(documents) > 0 && !slices.ContainsFunc(documents, func(d Document) bool { return d.AUID() != mcdoc.UEInitConfig.AUID }):
		return ue.StepInitialConfig
	case s == admin.GMS:
		return ue.StepGroups
	}
	return ue.StepConfiguration
}

// documentPath takes a decoded URI that is absolute or relative to the XCAP root.
func documentPath(uri string) string {
	uri, _, _ = strings.Cut(uri, "/~~")
	if _, rest, ok := strings.Cut(uri, "/xcap/"); ok {
		return rest
	}
	return strings.TrimPrefix(uri, "/")
}

// Field returns the first value of a header field.
func Field(m admin.TraceMessage, name string) string {
	for line := range strings.SplitSeq(m.Head, "\n") {
		if before, value, ok := strings.Cut(line, ":"); ok && strings.EqualFold(before, name) {
			return strings.TrimSpace(value)
		}
	}
	return ""
}

func submatch(re *regexp.Regexp, text string) string {
	m := re.FindStringSubmatch(text)
	if m == nil {
		return ""
	}
	return m[1]
}

func unescape(text string) string {
	decoded, err := url.PathUnescape(text)
	if err != nil {
		return text
	}
	return decoded
}

func list(names []string) string {
	const width = 72
	most := 1
	for most < len(names) && len(strings.Join(names[:most+1], ", ")) <= width {
		most++
	}
	if len(names) > most {
		return fmt.Sprintf("%s and %d more", strings.Join(names[:most], ", "), len(names)-most)
	}
	return strings.Join(names, ", ")
}
