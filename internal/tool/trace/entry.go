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

	action    action
	ueID      string
	dialog    string     // the Call-ID
	documents []document // fetched, subscribed to or notified
}

// An action is a move in a switch-on.
type action int

const (
	other action = iota
	getInitialConfig
	getDefaultProfile
	discover
	getSigningKeys
	askToLogIn
	logIn
	redeemCode
	refreshToken
	initKeys
	provisionKeys
	subscribe
	unsubscribe
	notify
	terminate // a NOTIFY that ends its subscription
	getDocument
)

// A document is an XCAP resource that a message names.
type document struct {
	path string // decoded, from the AUID on, without a node selector
	etag string // empty unless a version is named
}

func (d document) auid() string {
	auid, _, _ := strings.Cut(d.path, "/")
	return auid
}

// name is short enough for a line, such as "mcptt.user-profile".
func (d document) name() string {
	switch d.auid() {
	case mcdoc.GroupAUID:
		return "group " + path.Base(d.path)
	case mcdoc.GKTPAUID:
		return "key of " + path.Base(d.path)
	}
	return strings.TrimPrefix(d.auid(), "org.3gpp.")
}

// Outgoing reports whether the core sent the request.
func (e Entry) Outgoing() bool { return e.Protocol == admin.ProtocolSIP && e.Method == "NOTIFY" }

// Failed reports whether the request was refused, or not answered.
func (e Entry) Failed() bool {
	return e.Protocol != admin.ProtocolLab && (e.Status == 0 || e.Status >= http.StatusBadRequest || e.note(admin.KindRefusal) != nil)
}

// note returns the last note of a kind, or nil.
func (e Entry) note(kind admin.NoteKind) *admin.Note {
	for _, n := range slices.Backward(e.Notes) {
		if n.Kind == kind {
			return &n
		}
	}
	return nil
}

// Messages may be cut short or malformed, so they are searched and not parsed.
var (
	reference    = regexp.MustCompile(`<(?:\w+:)?(?:entry|document|element|attribute)\s[^>]*`)
	referenceURI = regexp.MustCompile(`\s(?:uri|sel)\s*=\s*["']([^"']*)`)
	newETag      = regexp.MustCompile(`\snew-etag="([^"]*)`)
	grantType    = regexp.MustCompile(`grant_type(?:=|": ")([^&"]*)`)
)

func describe(recorded admin.TraceEntry) Entry {
	e := Entry{TraceEntry: recorded, ID: fmt.Sprintf("%s-%d", recorded.Service, recorded.Seq)}
	e.Summary = e.Method + " " + e.Target
	switch {
	case e.Protocol == admin.ProtocolLab:
		e.Summary = e.Target
	case e.Protocol == admin.ProtocolTLS:
		e.Summary = "TLS handshake"
	case e.Internal:
	case e.Protocol == admin.ProtocolSIP:
		e.describeSIP()
	case e.Service == admin.IdMS:
		e.describeLogin()
	case e.Service == admin.KMS:
		e.describeKeys()
	case e.Service == admin.CMS || e.Service == admin.GMS:
		e.describeXCAP()
	}
	for _, d := range e.documents {
		if isUEDocument(d) {
			e.ueID = path.Base(d.path)
		}
	}
	return e
}

// isUEDocument reports whether a document is named after a UE (TS 24.484 7.2.1.1, 8.2.1A).
func isUEDocument(d document) bool {
	return (strings.HasSuffix(d.auid(), "ue-config") || d.auid() == mcdoc.UEInitConfig.AUID) && strings.HasPrefix(path.Base(d.path), "urn:")
}

func (e *Entry) describeLogin() {
	e.Step = ue.StepLogin
	switch path.Base(e.Target) {
	case "openid-configuration":
		e.action, e.Summary = discover, "discovery"
	case "jwks":
		e.action, e.Summary = getSigningKeys, "signing keys"
	case "authorize", "userauth":
		e.action, e.Summary = askToLogIn, "authentication request"
		if strings.Contains(e.Request.Body, "password") {
			e.action, e.Summary = logIn, "user name and password"
		}
	case "token":
		grant := cmp.Or(submatch(grantType, e.Request.Body), submatch(grantType, e.Request.Head), "no grant_type")
		e.action, e.Summary = redeemCode, "token request ("+unescape(grant)+")"
		if grant == "refresh_token" {
			e.action = refreshToken
		}
	}
}

func (e *Entry) describeKeys() {
	e.Step = ue.StepIdentityKeys
	if _, rest, ok := strings.Cut(e.Target, kmsapi.BasePath+"/"); ok {
		e.Summary, _, _ = strings.Cut(rest, "/")
		e.action = map[string]action{"init": initKeys, "keyprov": provisionKeys}[strings.ToLower(e.Summary)]
	}
}

func (e *Entry) describeXCAP() {
	e.Step = documentStep(e.Service, nil)
	if !strings.HasPrefix(e.Target, "/xcap/") {
		return
	}
	d := document{documentPath(e.Target), strings.Trim(field(e.Response, "ETag"), `"`)}
	e.Summary, e.documents = e.Method+" "+d.name(), []document{d}
	switch {
	case e.Method != http.MethodGet:
		e.Step = ""
	case d.auid() == mcdoc.UEInitConfig.AUID:
		e.Step, e.action = ue.StepInitialConfig, getInitialConfig
	case strings.Contains(d.path, "/users/"+mcdoc.DefaultUser("")):
		e.Step, e.action, e.Summary = ue.StepInitialConfig, getDefaultProfile, "GET default profile"
	default:
		e.action = getDocument
	}
}

func (e *Entry) describeSIP() {
	e.dialog = field(e.Request, "Call-ID")
	var names []string
	for _, tag := range reference.FindAllString(cmp.Or(e.Request.Clear, e.Request.Body), -1) {
		if uri := submatch(referenceURI, tag); uri != "" && !xmlsec.IsEncryptedURI(uri) {
			d := document{documentPath(unescape(html.UnescapeString(uri))), submatch(newETag, tag)}
			e.documents, names = append(e.documents, d), append(names, d.name())
		}
	}
	e.Step, e.action, e.Summary = documentStep(e.Service, e.documents), subscribe, e.Method+" "+list(slices.Compact(names))
	switch state := field(e.Request, "Subscription-State"); {
	case strings.HasPrefix(state, "terminated"):
		e.action, e.Summary = terminate, e.Method+" "+state
	case e.Outgoing():
		e.action = notify
	case field(e.Request, "Expires") == "0":
		e.action, e.Summary = unsubscribe, e.Method+" Expires: 0"
	}
	e.Summary = strings.TrimSpace(e.Summary)
}

func documentStep(s admin.Service, documents []document) ue.Step {
	switch {
	case len(documents) > 0 && documents[0].auid() == mcdoc.GKTPAUID:
		return ue.StepGroupKeys
	case len(documents) > 0 && !slices.ContainsFunc(documents, func(d document) bool { return d.auid() != mcdoc.UEInitConfig.AUID }):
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

// field returns the first value of a header field.
func field(m admin.TraceMessage, name string) string {
	for line := range strings.SplitSeq(m.Head, "\n") {
		if before, value, ok := strings.Cut(line, ":"); ok && strings.EqualFold(before, name) {
			return strings.TrimSpace(value)
		}
	}
	return ""
}

func submatch(re *regexp.Regexp, text string) string {
	if m := re.FindStringSubmatch(text); m != nil {
		return m[1]
	}
	return ""
}

func unescape(text string) string {
	if decoded, err := url.PathUnescape(text); err == nil {
		return decoded
	}
	return text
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
