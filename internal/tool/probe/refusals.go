package probe

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/mc/mcsip"
	"github.com/mcxcore/mcxcore/sakke/kmsapi"
	"github.com/mcxcore/mcxcore/xcap"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

// A guardedRequest is a request for something that only some may have. It returns nil
// if it got that.
type guardedRequest struct {
	what string
	ask  func(context.Context, *account) error
}

// errWithheld is an answer of success that leaves out what was asked for, as
// RFC 5875 4.7 allows.
var errWithheld = errors.New("the answer leaves it out")

// keysRequest sends keyprov alone: a client would give up at a refused init.
func (t *run) keysRequest(owner *account) guardedRequest {
	return guardedRequest{"the keys of " + owner.id, func(ctx context.Context, p *account) error {
		target := strings.TrimSuffix(strings.TrimRight(t.at.KMS.URL, "/"), kmsapi.BasePath) + kmsapi.BasePath + "/keyprov/" + url.QueryEscape(owner.id)
		resp, err := t.postKMS(ctx, p, target)
		if err == nil && !slices.ContainsFunc(resp.KeySets, func(k kmsapi.KeySet) bool { return k.UserURI == owner.id }) {
			return errWithheld
		}
		return err
	}}
}

// postKMS makes one request, signed if p has a transport key.
func (t *run) postKMS(ctx context.Context, p *account, target string) (*kmsapi.Response, error) {
	var body []byte
	if p.security != nil {
		request := kmsapi.Request{ID: "r" + rand.Text(), UserURI: p.id, KMSURI: t.at.KMS.URI, Time: t.clock.Now(), URL: target}
		var err error
		body, err = request.Marshal(p.security)
		if err != nil {
			return nil, err
		}
	}
	// The XCAP client does for any POST, and reads a refusal's status.
	client := &xcap.Client{Root: t.at.KMS.URL, HTTPClient: t.http, Token: p.bearer()}
	answer, err := client.Post(ctx, target, "text/xml", body)
	if err != nil {
		return nil, err
	}
	resp, err := kmsapi.ParseResponse(answer.Body, p.security)
	if err == nil && resp.Error != nil {
		return nil, resp.Error
	}
	return resp, err
}

func (t *run) documentRequest(s docServer, path string) guardedRequest {
	return guardedRequest{unescape(path), func(ctx context.Context, p *account) error {
		_, err := t.xcap(s, p).Get(ctx, path, xcap.Precondition{})
		return err
	}}
}

func (t *run) subscriptionRequest(s docServer, what, entry string) guardedRequest {
	return guardedRequest{"a subscription to " + what, func(ctx context.Context, p *account) error {
		r := s.request(p, entry)
		if p.token == "" {
			// No asserted identity either, which a core may take in the token's place.
			r = mcsip.Request(s.SIP, s.PSI, p.id, mcsip.Body{Entries: []string{entry}})
		}
		f, err := t.open(ctx, s, r)
		if err != nil {
			return err
		}
		diff, err := f.next(ctx)
		if err == nil && len(diff.Documents) == 0 && !slices.ContainsFunc(diff.Nodes, func(n notify.NodeChange) bool { return n.Exists }) {
			return errWithheld
		}
		return err
	}}
}

// refuses checks that each request is granted to its owner, so that a server
// which refuses everything does not pass, and then refused to the intruder.
func (t *run) refuses(ctx context.Context, owner, intruder *account, requests ...guardedRequest) (string, error) {
	for _, d := range requests {
		t.step("ask for %s as %s", d.what, owner.name)
		if err := d.ask(ctx, owner); err != nil {
			return "", err
		}
		t.step("ask for %s as %s", d.what, intruder.name)
		err := d.ask(ctx, intruder)
		switch {
		case err == nil:
			return "", errors.New("it was granted, and should have been refused")
		case !isRefusal(err):
			return "", fmt.Errorf("it should have been refused with 401, 403 or 404: %w", err)
		}
	}
	return fmt.Sprintf("%d requests are granted to %s and refused to %s", len(requests), owner.name, intruder.name), nil
}

// isRefusal tells a decision from a breakdown. 404 is how some servers hide
// what exists.
func isRefusal(err error) bool {
	status := xcap.StatusOf(err)
	if e, ok := errors.AsType[*kmsapi.Error](err); ok {
		status = e.Code
	} else if e, ok := errors.AsType[*notify.Error](err); ok {
		status = e.Status
	}
	const sipDecline = 603
	return slices.Contains([]int{http.StatusUnauthorized, http.StatusForbidden, http.StatusNotFound, sipDecline}, status) ||
		errors.Is(err, errWithheld) || errors.Is(err, errEnded)
}

// impostor tries all that a user may have, in the user's name but with
// something else in the token's place.
func (t *run) impostor(ctx context.Context, name string, forge func(token string) string) (string, error) {
	user, err := t.as(ctx, (*accounts).handset)
	if err != nil {
		return "", err
	}
	groups, err := t.groupsOf(ctx, user)
	if err != nil {
		return "", err
	}
	requests := t.privateRequests(user)
	if len(groups) > 0 {
		requests = append(requests, t.documentRequest(t.gms(), mcdoc.GroupPath(groups[0])), t.subscriptionRequest(t.gms(), groups[0], mcdoc.GroupPath(groups[0])))
	}
	return t.refuses(ctx, user, &account{name: name, id: user.id, token: forge(user.token), security: user.security}, requests...)
}

// privateRequests are for what is a user's alone.
func (t *run) privateRequests(user *account) []guardedRequest {
	profile := user.profilePath()
	return []guardedRequest{t.keysRequest(user), t.documentRequest(t.cms(), profile), t.subscriptionRequest(t.cms(), "the profile of "+user.id, profile)}
}

func (t *run) noToken(ctx context.Context) (string, error) {
	return t.impostor(ctx, "a handset with no token", func(string) string { return "" })
}

func (t *run) badToken(ctx context.Context) (string, error) {
	return t.impostor(ctx, "a handset with an altered token", alter)
}

// alter changes the first character of a token's signature, or of an opaque token.
func alter(token string) string {
	altered := []byte(token)
	i := min(strings.LastIndexByte(token, '.')+1, len(token)-1)
	altered[i] = 'A'
	if token[i] == 'A' {
		altered[i] = 'B'
	}
	return string(altered)
}

func (t *run) foreignIdentity(ctx context.Context) (string, error) {
	intruder, err := t.as(ctx, (*accounts).peer)
	if err != nil {
		return "", err
	}
	owner, err := t.as(ctx, (*accounts).handset)
	if err != nil {
		return "", err
	}
	return t.refuses(ctx, owner, intruder, t.privateRequests(owner)...)
}

func (t *run) nonMember(ctx context.Context) (string, error) {
	member, groups, err := t.member(ctx, 1)
	if err != nil {
		return "", err
	}
	group, err := t.readGroup(ctx, member, groups[0])
	if err != nil {
		return "", err
	}
	outsider, err := t.another(ctx, member, group, false)
	if err != nil {
		return "", err
	}
	gms, path := t.gms(), mcdoc.GroupPath(group.ID)
	requests := []guardedRequest{t.documentRequest(gms, path), t.subscriptionRequest(gms, group.ID, path)}
	if group.Protected {
		requests = append(requests, t.subscriptionRequest(gms, "the key of "+group.ID, mcdoc.GKTPEntry(group.ID)))
	}
	return t.refuses(ctx, member, outsider, requests...)
}
