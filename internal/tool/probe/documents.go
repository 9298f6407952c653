package probe

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"strings"

	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
	"github.com/mcxcore/mcxcore/xcap"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

// xcap returns an account's client. A server without a token asserts its identity
// (TS 24.482 A.2.3).
func (t *run) xcap(s docServer, p *account) *xcap.Client {
	client := &xcap.Client{Root: s.Root, HTTPClient: t.http, Token: p.bearer()}
	if p.isServer && p.token == "" {
		client.Header = http.Header{"X-3gpp-Asserted-Identity": {`"` + p.id + `"`}}
	}
	return client
}

// get takes the step of a GET that is only a means to a case's end.
func (t *run) get(ctx context.Context, s docServer, p *account, path string) (*xcap.Response, error) {
	t.step("GET %s as %s", unescape(path), p.name)
	return t.xcap(s, p).Get(ctx, path, xcap.Precondition{})
}

// fetch takes the step of getting a notified document, which must have the
// notified ETag, its media type and valid content.
func (t *run) fetch(ctx context.Context, s docServer, p *account, d notify.DocumentChange, kind mcdoc.Kind) (*xmldoc.Document, error) {
	resp, err := t.get(ctx, s, p, d.Sel)
	if err != nil {
		return nil, err
	}
	doc, err := xmldoc.Parse(resp.Body)
	if err != nil {
		return nil, fmt.Errorf("the document is malformed: %w", err)
	}
	notified := strings.Trim(d.NewETag, `"`)
	if resp.ETag != notified {
		return nil, fmt.Errorf("the ETag is %q, but the NOTIFY said %q", resp.ETag, notified)
	}
	if resp.MediaType != kind.MediaType {
		return nil, fmt.Errorf("the media type is %q, not %s", resp.MediaType, kind.MediaType)
	}
	if _, err := kind.Validate(doc); err != nil {
		return nil, fmt.Errorf("the document fails its schema: %w", err)
	}
	return doc, nil
}

// An expectedDocument is a document that a NOTIFY has to name, at or below place.
type expectedDocument struct {
	kind  mcdoc.Kind
	place string
}

func anyOf(kind mcdoc.Kind) expectedDocument { return expectedDocument{kind, kind.AUID + "/"} }

// follow subscribes at the CMS, and fetches what the first NOTIFY has to name.
func (t *run) follow(ctx context.Context, p *account, r notify.SubscribeRequest, documents ...expectedDocument) (string, error) {
	_, diff, err := t.subscribe(ctx, t.cms(), p, r)
	if err != nil {
		return "", err
	}
	changes := make([]notify.DocumentChange, len(documents))
	for i, w := range documents {
		changes[i], err = announced(ownDocuments(diff, p), w.place)
		if err != nil {
			_, absent := announced(diff, w.place)
			return "", cmp.Or(absent, fmt.Errorf("the NOTIFY names %s only for another user or UE", w.kind.AUID))
		}
	}
	for i, w := range documents {
		doc, err := t.fetch(ctx, t.cms(), p, changes[i], w.kind)
		if err == nil {
			err = checkOwner(doc.Root(), p)
		}
		if err != nil {
			return "", err
		}
	}
	if len(documents) > 1 {
		return fmt.Sprintf("one NOTIFY names %d documents, and each GET gives its ETag", len(documents)), nil
	}
	return "NOTIFY and GET agree on ETag " + changes[0].NewETag, nil
}

// beforeLogin is a handset that has no user yet.
func beforeLogin(id string) *account { return &account{name: "a handset before login", id: id} }

func (t *run) initialConfiguration(ctx context.Context) (xmldoc.Element, error) {
	resp, err := t.get(ctx, t.cms(), beforeLogin(""), mcdoc.UEInitConfigPath(instance))
	if err != nil {
		return xmldoc.Element{}, err
	}
	doc, err := xmldoc.Parse(resp.Body)
	if err != nil {
		return xmldoc.Element{}, fmt.Errorf("the document is malformed: %w", err)
	}
	return doc.Root(), nil
}

func (t *run) followDirectly(ctx context.Context, kind mcdoc.Kind) (string, error) {
	user, err := t.as(ctx, (*accounts).handset)
	if err != nil {
		return "", err
	}
	return t.follow(ctx, user, t.cms().directRequest(user, kind.AUID), anyOf(kind))
}

func (t *run) ueConfiguration(ctx context.Context) (string, error) {
	return t.followDirectly(ctx, mcdoc.MCPTTUEConfig)
}

func (t *run) serviceConfiguration(ctx context.Context) (string, error) {
	return t.followDirectly(ctx, mcdoc.MCPTTServiceConfig)
}

func (t *run) defaultProfile(ctx context.Context) (string, error) {
	initial, err := t.initialConfiguration(ctx)
	if err != nil {
		return "", err
	}
	id := initial.Child(mcdoc.UEInitConfig.Namespace, "Default-user-profile").Attr("User-ID")
	if id == "" {
		return "", skip("the UE initial configuration names no Default-user-profile")
	}
	kind, handset := mcdoc.MCPTTUserProfile, beforeLogin(id)
	return t.follow(ctx, handset, t.cms().directRequest(handset, kind.AUID), expectedDocument{kind, kind.UserDir(id)})
}

// asServer returns the MC server, with a token for its GETs if it can get one.
func (t *run) asServer(ctx context.Context) (*account, error) {
	server, err := t.accounts.server()
	if err != nil || !t.hasCredentials(server) {
		return server, err
	}
	return server, t.authenticate(ctx, server)
}

func (t *run) serversConfiguration(ctx context.Context) (string, error) {
	server, err := t.asServer(ctx)
	if err != nil {
		return "", err
	}
	kind := mcdoc.MCPTTServiceConfig
	if _, err := t.follow(ctx, server, t.cms().directRequest(server, kind.AUID), anyOf(kind)); err != nil {
		return "", err
	}
	seen, err := t.follow(ctx, server, t.cms().request(server, mcdoc.MCPTT.ServiceConfigPath()), anyOf(kind))
	return seen + ", directly and through the subscription proxy", err
}

func (t *run) threeDocuments(ctx context.Context) (string, error) {
	user, err := t.as(ctx, (*accounts).handset)
	if err != nil {
		return "", err
	}
	cms, service := t.cms(), mcdoc.MCPTT
	r := cms.request(user,
		cms.absolute(service.UEConfigPath(user.id, instance)), cms.absolute(service.ServiceConfigPath()), cms.absolute(user.profilePath()))
	return t.follow(ctx, user, r, anyOf(service.UEConfig()), anyOf(service.ServiceConfig()), anyOf(service.UserProfile()))
}
