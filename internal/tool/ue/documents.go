package ue

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"strings"

	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
	"github.com/mcxcore/mcxcore/xcap"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

// InstanceID returns the UE ID of a login's simulated handset, which is always
// the same UUID (RFC 9562 version 8).
func InstanceID(login string) string {
	b := sha256.Sum256([]byte("mcx ue " + login))
	b[6], b[8] = b[6]&0x0f|0x80, b[8]&0x3f|0x80
	return fmt.Sprintf("urn:uuid:%x-%x-%x-%x-%x", b[0:4], b[4:6], b[6:8], b[8:10], b[10:16])
}

// initialConfig returns the UE initial configuration, which it fetches only once.
func (h *Handset) initialConfig(ctx context.Context) (xmldoc.Element, error) {
	if h.initial.Exists() {
		return h.initial, nil
	}
	cms := &xcap.Client{Root: h.opts.Endpoints.CMS.Root, HTTPClient: h.http}
	var err error
	h.initial, err = getDocument(ctx, cms, mcdoc.UEInitConfigPath(h.instance), mcdoc.UEInitConfig)
	if xcap.StatusOf(err) == http.StatusNotFound {
		err = fmt.Errorf("%w (a new core has none until mcx apply has run)", err)
	}
	return h.initial, err
}

func (h *Handset) fetchInitialConfig(ctx context.Context) (string, error) {
	cms := &xcap.Client{Root: h.opts.Endpoints.CMS.Root, HTTPClient: h.http}
	h.initial = xmldoc.Element{}
	initial, err := h.initialConfig(ctx)
	if err != nil {
		return "", err
	}
	fetched := "GET the UE initial configuration of " + initial.Attr("domain")
	profile := initial.Child(mcdoc.UEInitConfig.Namespace, "Default-user-profile")
	if !profile.Exists() {
		return fetched + ", which names no default profile", nil
	}
	index, err := strconv.Atoi(profile.Attr("user-profile-index"))
	if err != nil {
		return "", fmt.Errorf("the index of the default profile: %w", err)
	}
	_, err = getDocument(ctx, cms, mcdoc.MCPTT.ProfilePath(profile.Attr("User-ID"), index), mcdoc.MCPTTUserProfile)
	return fetched + " and the default profile, with no token", err
}

// getDocument fetches a document and checks that it is of the kind expected.
func getDocument(ctx context.Context, from *xcap.Client, path string, kind mcdoc.Kind) (xmldoc.Element, error) {
	resp, err := from.Get(ctx, path, xcap.Precondition{})
	if err != nil {
		return xmldoc.Element{}, fmt.Errorf("GET %s: %w", path, err)
	}
	doc, err := xmldoc.Parse(resp.Body)
	if err != nil {
		return xmldoc.Element{}, fmt.Errorf("%s is malformed: %w", path, err)
	}
	if doc.Root().Local() != kind.Root {
		return xmldoc.Element{}, fmt.Errorf("%s has the root <%s>, not <%s>", path, doc.Root().Local(), kind.Root)
	}
	return doc.Root(), nil
}

func (h *Handset) subscribeConfiguration(ctx context.Context) (string, error) {
	service := h.opts.Service
	entries := []string{service.UEConfigPath(h.id, h.instance), service.UserProfile().UserDir(h.id), service.ServiceConfigPath()}
	first, err := h.subscribe(ctx, configSubscription, entries)
	if err != nil {
		return "", err
	}
	h.profile, h.profileGroups = "", nil
	fetched, err := h.takeConfiguration(ctx, first)
	if err == nil && h.profile == "" {
		err = errors.New("the first NOTIFY names no profile of " + h.id)
	}
	return h.subscribeText("CMS") + fetched, err
}

// takeConfiguration fetches the CMS documents that a NOTIFY names.
func (h *Handset) takeConfiguration(ctx context.Context, diff notify.Diff) (string, error) {
	cms := &xcap.Client{Root: h.opts.Endpoints.CMS.Root, HTTPClient: h.http, Token: h.accessToken}
	var done activity
	for _, change := range h.subscriptions[configSubscription].changed(diff) {
		key, err := xcap.ParseKey(strings.TrimPrefix(change.Sel, cms.Root+"/"))
		kind, known := mcdoc.CMSKind(key.AUID)
		if err != nil || !known {
			return "", fmt.Errorf("the NOTIFY names %q, which is no CMS document", change.Sel)
		}
		name := key.AUID[strings.LastIndexByte(key.AUID, '.')+1:]
		if change.NewETag == "" {
			done.removed = append(done.removed, name)
			continue
		}
		doc, err := getDocument(ctx, cms, change.Sel, kind)
		if err != nil {
			return "", err
		}
		if kind == h.opts.Service.UserProfile() {
			h.takeProfile(change.Sel, doc)
		}
		done.fetched = append(done.fetched, name)
	}
	return done.String(), nil
}

// takeProfile notes the groups of the profile in use: the pre-selected one, or
// else the first (TS 24.484 8.3.2.6).
func (h *Handset) takeProfile(path string, profile xmldoc.Element) {
	ns, title := profile.Space(), h.opts.Service.Title()
	if h.profile != "" && h.profile != path && !profile.Child(ns, "Pre-selected-indication").Exists() {
		return
	}
	h.profile, h.profileGroups, h.profileAliases = path, nil, nil
	for entry := range profile.Find(ns, "FunctionalAliasList").All(ns, "entry") {
		h.profileAliases = append(h.profileAliases, entry.Child(ns, "uri-entry").Value())
	}
	for network := range profile.All(ns, "OnNetwork") {
		for info := range network.All(ns, title+"GroupInfo") {
			for entry := range info.Children() {
				if entry.Local() == "entry" || entry.Local() == title+"-Group-ID" {
					h.profileGroups = append(h.profileGroups, entry.Child(ns, "uri-entry").Value())
				}
			}
		}
	}
}

// activity is what one NOTIFY led to.
type activity struct {
	fetched, removed []string
}

// String is empty if the NOTIFY brought nothing new.
func (a activity) String() string {
	text := ""
	if len(a.fetched) > 0 {
		text += ", GET " + list(a.fetched)
	}
	if len(a.removed) > 0 {
		text += ", removed " + list(a.removed)
	}
	if text == "" {
		return ""
	}
	return "NOTIFY" + text
}

// list joins as many items as keep a line readable.
func list(items []string) string {
	const most = 5
	if len(items) > most {
		return fmt.Sprintf("%s and %d more", strings.Join(items[:most], ", "), len(items)-most)
	}
	return strings.Join(items, ", ")
}
