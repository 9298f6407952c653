package cms

import (
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/service/docserver"
	"github.com/mcxcore/mcxcore/internal/xml/schema"
	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
	"github.com/mcxcore/mcxcore/xcap"
)

// initialConfigUsage is the UE initial configuration (clause 7.2). Anyone may
// read it, since it tells a UE where to log in.
func (s *Service) initialConfigUsage(row mcdoc.Usage) *xcap.Usage {
	kind := row.Kind
	u := s.usage(row, (*check).initialConfig)
	u.Resolve = resolveInitialConfig
	u.Authorize = func(_ *xcap.Txn, r *xcap.Request, _ *xcap.Document) error {
		if r.Key.XUI == "" {
			return authorize(r, "", nobodyElse)
		}
		return authorize(r, "", everyone)
	}
	u.Generate = func(t *xcap.Txn, r *xcap.Request) (*xcap.Generated, error) {
		if r.Key.XUI == "" {
			return nil, nil
		}
		return generate(t, kind, r.Key.XUI, r.Key.Path)
	}
	u.List = func(_ *xcap.Txn, r *xcap.Request) ([]xcap.Key, error) {
		if r.Asked.Path != "" || !namesUE(r.Asked.XUI) {
			return nil, nil
		}
		return []xcap.Key{{AUID: kind.AUID, XUI: r.Asked.XUI, Path: bareUEID(r.Asked.XUI)}}, nil
	}
	u.Changed = indexDefaultProfiles
	return u
}

// namesUE tells an XUI made from a UE ID, which is opaque, from a user's.
func namesUE(xui string) bool {
	id := bareUEID(xui)
	return id != "" && !strings.Contains(id, "@") && !strings.HasPrefix(id, "tel:")
}

func bareUEID(xui string) string { return strings.TrimPrefix(strings.TrimPrefix(xui, "sip:"), "sip:") }

// ueKey is where a UE's own document is stored (clause 7.2.1.1).
func ueKey(kind mcdoc.Kind, ueID string) xcap.Key {
	return xcap.Key{AUID: kind.AUID, XUI: "sip:" + ueID, Path: ueID}
}

func resolveInitialConfig(t *xcap.Txn, r *xcap.Request) (xcap.Key, error) {
	kind, asked := mcdoc.UEInitConfig, r.Asked
	if asked.XUI == "" || isCollection(asked) {
		return asked, nil
	}
	ueID := bareUEID(asked.XUI)
	// The standard has administrators keep masters in their own directories;
	// here all those directories are the global tree.
	if r.Caller.Trusted && asked.Path != ueID && strings.HasSuffix(asked.Path, ".xml") {
		return xcap.Key{AUID: kind.AUID, Path: asked.Path}, nil
	}
	if !namesUE(asked.XUI) {
		ueID = asked.Path
	}
	key := ueKey(kind, ueID)
	if key != asked {
		t.Finding("TS 24.484 7.2.1.1", "the initial configuration belongs at "+key.String())
	}
	return key, nil
}

// profileRef is the Default-user-profile of an initial configuration.
type profileRef struct {
	user  string
	index int
	at    xmldoc.Element
}

func defaultProfiles(root xmldoc.Element) []profileRef {
	var refs []profileRef
	for e := range root.All(mcdoc.UEInitConfig.Namespace, "Default-user-profile") {
		refs = append(refs, profileRef{strings.TrimSpace(e.Attr("User-ID")), number(e.Attr("user-profile-index")), e})
	}
	return refs
}

// defaultProfileIndex holds a key for each profile and each initial
// configuration that names it, so that the access rule need not read them all.
const defaultProfileIndex = "cms/default-profile/"

func defaultProfilePrefix(user string, index int) string {
	return defaultProfileIndex + url.PathEscape(user) + "/" + strconv.Itoa(index) + "/"
}

// isDefaultProfile seeks in the whole index, so that a subscription to many
// profiles comes to depend on one prefix, not on one for each.
func isDefaultProfile(t *xcap.Txn, user string, index int) bool {
	prefix := defaultProfilePrefix(user, index)
	for key := range t.Scan(defaultProfileIndex, prefix) {
		return strings.HasPrefix(key, prefix)
	}
	return false
}

func indexDefaultProfiles(t *xcap.Txn, c *xcap.Change) error {
	if c.Old != nil {
		for _, ref := range defaultProfiles(docserver.Tree(c.Old)) {
			t.Delete(defaultProfilePrefix(ref.user, ref.index) + c.Key.String())
		}
	}
	if c.New != nil {
		for _, ref := range defaultProfiles(docserver.Tree(c.New)) {
			t.Put(defaultProfilePrefix(ref.user, ref.index)+c.Key.String(), []byte("{}"))
		}
	}
	return nil
}

// plmn is a mobile country code and a mobile network code (TS 23.003 clause 12.1).
var plmn = regexp.MustCompile(`^\d{5,6}$`)

// initialConfig is clause 7.2.2.6.
func (c *check) initialConfig() {
	c.domain(c.root)
	c.ueIDs()
	for _, ref := range defaultProfiles(c.root) {
		c.defaultProfile(ref)
	}
	c.each(func(name string, e xmldoc.Element) {
		switch name {
		case "tls-tunnel-auth-method":
			c.tunnelAuthentication(e)
		case "HPLMN", "VPLMN":
			code := e.Attr("PLMN")
			if !plmn.MatchString(code) {
				c.fail("syntactically incorrect PLMN", e, "has PLMN=%s; expected 5 or 6 digits, the MCC and then the MNC", schema.Quote(code))
			}
		case "idms-auth-endpoint", "idms-token-endpoint", "GMS-XCAP-root-URI", "CMS-XCAP-root-URI":
			u, err := url.Parse(e.Value())
			if err != nil || u.Host == "" || u.Scheme != "https" && u.Scheme != "http" {
				c.fail(badServerURI, e, "holds %s; expected an https or http URL", schema.Quote(e.Value()))
			}
		case "gms", "cms", "kms", "GMS-URI", "Server-URI":
			uri := e.Value()
			if uri == "" || strings.ContainsAny(uri, " \t\n") {
				c.fail(badServerURI, e, "holds %s; expected a URI", schema.Quote(uri))
			}
		}
	})
}

const badServerURI = "syntactically incorrect server URI"

func (c *check) defaultProfile(ref profileRef) {
	scheme, rest, _ := strings.Cut(ref.user, ":")
	if scheme == "" || rest == "" || strings.ContainsAny(ref.user, " \t\n") {
		c.fail("syntactically incorrect User ID URI", ref.at, "has User-ID=%s; expected a URI such as sip:name@domain", schema.Quote(ref.user))
		return
	}
	var profiles []xcap.Key
	for _, svc := range mcdoc.Services {
		profiles = append(profiles, members(c.txn, xcap.Key{AUID: svc.UserProfile().AUID, XUI: ref.user})...)
	}
	switch {
	case len(profiles) == 0:
		c.fail("No MCS User Profile configuration document exists for the user", ref.at,
			"names %s; expected a user whose profile is already stored", schema.Quote(ref.user))
	case !slices.ContainsFunc(profiles, func(k xcap.Key) bool { index, _ := profileIndex(k); return index == ref.index }):
		c.fail("The user profile index does not identify a profile of that user", ref.at,
			"has user-profile-index=\"%d\"; expected that of a stored profile, such as %s", ref.index, profiles[0].Path)
	}
}

func (c *check) tunnelAuthentication(e xmldoc.Element) {
	if !mcdoc.IsTrue(c.path(e, "mutual-authentication")) {
		return
	}
	certificate, key := c.path(e, "x509").Exists(), c.path(e, "key").Exists()
	switch {
	case certificate && key:
		c.fail("mutual authentication enabled with both a X.509 certificate and a pre-shared key", e, "has <x509> and <key>; expected only one")
	case !certificate && !key:
		c.fail("mutual authentication enabled without a X.509 certificate or pre-shared key", e, "has neither <x509> nor <key>; expected one")
	}
}
