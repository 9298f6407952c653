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

// A demand is a request for something that only some may have. It returns nil
// if it got that.
type demand struct {
	what string
	ask  func(context.Context, *party) error
}

// errWithheld is an answer of success that leaves out what was asked for, as
// RFC 5875 4.7 allows.
var errWithheld = errors.New("the answer leaves it out")

// demandKeys sends keyprov alone: a client would give up at a refused init.
func (t *trial) demandKeys(owner *party) demand {
	return demand{"the keys of " + owner.id, func(ctx context.Context, p *party) error {
		target := strings.TrimSuffix(strings.TrimRight(t.at.KMS.URL, "/"), kmsapi.BasePath) + kmsapi.BasePath + "/keyprov/" + url.QueryEscape(owner.id)
		resp, err := t.postKMS(ctx, p, target)
		if err == nil && !slices.ContainsFunc(resp.KeySets, func(k kmsapi.KeySet) bool { return k.UserURI == owner.id }) {
			return errWithheld
		}
		return err
	}}
}

// postKMS makes one request, signed if p has a transport key.
func (t *trial) postKMS(ctx context.Context, p *party, target string) (*kmsapi.Response, error) {
	var body []byte
	if p.security != nil {
		request := kmsapi.Request{ID: "r" + rand.Text(), UserURI: p.id, KMSURI: t.at.KMS.URI, Time: t.clock.Now(), URL: target}
		var err error
		if body, err = request.Marshal(p.security); err != nil {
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

func (t *trial) demandDocument(s docServer, path string) demand {
	return demand{unescape(path), func(ctx context.Context, p *party) error {
		_, err := t.xcap(s, p).Get(ctx, path, xcap.Precondition{})
		return err
	}}
}

func (t *trial) demandNews(s docServer, what, entry string) demand {
	return demand{"a subscription to " + what, func(ctx context.Context, p *party) error {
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

// refuses checks that each demand is granted to its owner, so that a server
// which refuses everything does not pass, and then refused to the intruder.
func (t *trial) refuses(ctx context.Context, owner, intruder *party, demands ...demand) (string, error) {
	for _, d := range demands {
		t.step("ask for %s as %s", d.what, owner.name)
		if err := d.ask(ctx, owner); err != nil {
			return "", err
		}
		t.step("ask for %s as %s", d.what, intruder.name)
		switch err := d.ask(ctx, intruder); {
		case err == nil:
			return "", errors.New("it was granted, and should have been refused")
		case !isRefusal(err):
			return "", fmt.Errorf("it should have been refused with 401, 403 or 404: %w", err)
		}
	}
	return fmt.Sprintf("%d requests are granted to %s and refused to %s", len(demands), owner.name, intruder.name), nil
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
func (t *trial) impostor(ctx context.Context, name string, forge func(token string) string) (string, error) {
	user, err := t.as(ctx, (*cast).handset)
	if err != nil {
		return "", err
	}
	groups, err := t.groupsOf(ctx, user)
	if err != nil {
		return "", err
	}
	demands := t.ownDemands(user)
	if len(groups) > 0 {
		demands = append(demands, t.demandDocument(t.gms(), mcdoc.GroupPath(groups[0])), t.demandNews(t.gms(), groups[0], mcdoc.GroupPath(groups[0])))
	}
	return t.refuses(ctx, user, &party{name: name, id: user.id, token: forge(user.token), security: user.security}, demands...)
}

// ownDemands are for what is a user's alone.
func (t *trial) ownDemands(user *party) []demand {
	profile := mcdoc.MCPTT.ProfilePath(user.id, 0)
	return []demand{t.demandKeys(user), t.demandDocument(t.cms(), profile), t.demandNews(t.cms(), "the profile of "+user.id, profile)}
}

func (t *trial) noToken(ctx context.Context) (string, error) {
	return t.impostor(ctx, "a handset with no token", func(string) string { return "" })
}

func (t *trial) badToken(ctx context.Context) (string, error) {
	return t.impostor(ctx, "a handset with an altered token", alter)
}

// alter changes the first character of a token's signature, or of an opaque token.
func alter(token string) string {
	altered := []byte(token)
	i := min(strings.LastIndexByte(token, '.')+1, len(token)-1)
	if altered[i] = 'A'; token[i] == 'A' {
		altered[i] = 'B'
	}
	return string(altered)
}

func (t *trial) foreignIdentity(ctx context.Context) (string, error) {
	intruder, err := t.as(ctx, (*cast).peer)
	if err != nil {
		return "", err
	}
	owner, err := t.as(ctx, (*cast).handset)
	if err != nil {
		return "", err
	}
	return t.refuses(ctx, owner, intruder, t.ownDemands(owner)...)
}

func (t *trial) nonMember(ctx context.Context) (string, error) {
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
	demands := []demand{t.demandDocument(gms, path), t.demandNews(gms, group.ID, path)}
	if group.Protected {
		demands = append(demands, t.demandNews(gms, "the key of "+group.ID, mcdoc.GKTPEntry(group.ID)))
	}
	return t.refuses(ctx, member, outsider, demands...)
}
