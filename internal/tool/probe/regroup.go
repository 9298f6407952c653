package probe

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc/build"
	"github.com/mcxcore/mcxcore/xcap"
)

// regroup joins two groups made for the purpose, so that no real group changes
// and no real handset is notified.
func (t *run) regroup(ctx context.Context) (string, error) {
	if !t.opts.Write {
		return "", skip("this case creates three groups and deletes them again; allow that with --write")
	}
	user, err := t.as(ctx, (*accounts).handset)
	if err != nil {
		return "", err
	}
	writer, err := t.regrouper(ctx, user)
	if err != nil {
		return "", err
	}
	stem := "sip:probe-" + strings.ToLower(rand.Text()[:8])
	temporary := mcdoc.TemporaryGroup{ID: stem + "@" + t.at.Domain, Name: "Probe"}
	for _, suffix := range []string{"-a@", "-b@"} {
		id := stem + suffix + t.at.Domain
		if err := t.createGroup(ctx, writer, user, id); err != nil {
			return "", err
		}
		temporary.Constituents = append(temporary.Constituents, id)
	}

	t.step("form %s", temporary.ID)
	path := mcdoc.GroupHomePath(user.id, temporary.ID)
	tornDown := t.deleteOnCleanup(writer, path)
	if _, err := writer.Post(ctx, path, mcdoc.GMOPMediaType, mcdoc.RegroupRequest(temporary)); err != nil {
		return "", err
	}
	if err := t.checkFormed(ctx, user, temporary); err != nil {
		return "", err
	}

	t.step("tear down %s", temporary.ID)
	if _, err := writer.Delete(ctx, path, xcap.Precondition{}); err != nil {
		return "", err
	}
	tornDown()
	return "a temporary group shows in both constituents, has a GMK, and leaves no mark", t.checkConstituents(ctx, user, temporary, false)
}

// regrouper returns the user's client if the profile allows regrouping, and
// else a lab's administrator's.
func (t *run) regrouper(ctx context.Context, user *account) (*xcap.Client, error) {
	if t.at.Domain == "" {
		return nil, skip(`the endpoints give no "domain" to name groups in`)
	}
	if _, err := t.groupsOf(ctx, user); err != nil {
		return nil, err
	}
	if user.profile.Rights["allow-regroup"] {
		return t.xcap(t.gms(), user), nil
	}
	if t.opts.Admin == nil {
		return nil, skip("the profile of " + user.name + " lacks allow-regroup: name another user with --user")
	}
	return &xcap.Client{Root: t.at.GMS.Root, HTTPClient: &http.Client{Transport: recordingTransport{&t.transcript, t.opts.Admin.HTTP.Transport, false}}}, nil
}

func (t *run) createGroup(ctx context.Context, writer *xcap.Client, member *account, id string) error {
	t.step("create %s", id)
	doc := build.NewGroup(build.Group{ID: id, Name: "Probe", Services: []mcdoc.Service{mcdoc.MCPTT}, Members: []build.Member{{ID: member.id}}})
	path := mcdoc.GroupHomePath(member.id, id)
	cancel := t.deleteOnCleanup(writer, path) // a write whose answer is lost may have been made
	_, err := writer.Put(ctx, path, mcdoc.GroupMediaType, doc, xcap.Precondition{IfNoneMatch: "*"})
	if xcap.StatusOf(err) == http.StatusForbidden {
		cancel()
		return skip(fmt.Sprintf("%s may not create the groups to be joined: %v", member.name, err))
	}
	return err
}

// deleteOnCleanup removes a document if it is there, and reports a failure to do so.
func (t *run) deleteOnCleanup(writer *xcap.Client, path string) (cancel func()) {
	cancelled := false
	t.onCleanup(func(ctx context.Context) {
		if cancelled {
			return
		}
		_, err := writer.Delete(ctx, path, xcap.Precondition{})
		if err != nil && xcap.StatusOf(err) != http.StatusNotFound {
			t.leftovers = append(t.leftovers, unescape(path))
		}
	})
	return func() { cancelled = true }
}

func (t *run) checkFormed(ctx context.Context, user *account, want mcdoc.TemporaryGroup) error {
	group, err := t.readGroup(ctx, user, want.ID)
	if err != nil {
		return err
	}
	if !group.Temporary {
		return errors.New("the document has no on-network-temporary")
	}
	if !slices.Equal(slices.Sorted(slices.Values(group.Constituents)), want.Constituents) {
		return fmt.Errorf("the constituents are %q, not %q", group.Constituents, want.Constituents)
	}
	if err := t.checkConstituents(ctx, user, want, true); err != nil {
		return err
	}
	_, err = t.receiveGMK(ctx, user, want.ID)
	return err
}

func (t *run) checkConstituents(ctx context.Context, user *account, temporary mcdoc.TemporaryGroup, regrouped bool) error {
	for _, id := range temporary.Constituents {
		group, err := t.readGroup(ctx, user, id)
		if err != nil {
			return err
		}
		marked := slices.ContainsFunc(group.Regrouped, func(r mcdoc.Regrouping) bool { return r.TemporaryID == temporary.ID })
		switch {
		case regrouped && !marked:
			return fmt.Errorf("the document has no on-network-regrouped for %s", temporary.ID)
		case marked && !regrouped:
			return fmt.Errorf("the document still has on-network-regrouped for %s", temporary.ID)
		}
	}
	return nil
}
