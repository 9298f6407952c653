package probe

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc/build"
	"github.com/mcxcore/mcxcore/internal/tool/ue"
	"github.com/mcxcore/mcxcore/sakke/mikey"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

// searchLimit is how many users, or groups of one user, are tried in search of a suitable one.
const searchLimit = 8

// groupsOf returns the groups in a user's profile.
func (t *run) groupsOf(ctx context.Context, user *account) ([]string, error) {
	if user.profile == nil {
		if err := t.authenticate(ctx, user); err != nil {
			return nil, err
		}
		resp, err := t.get(ctx, t.cms(), user, user.profilePath())
		if err != nil {
			return nil, err
		}
		profile, err := build.ReadProfile(resp.Body, mcdoc.MCPTT)
		if err != nil {
			return nil, fmt.Errorf("the profile is malformed: %w", err)
		}
		user.profile = &profile
	}
	var ids []string
	for _, group := range user.profile.Groups {
		ids = append(ids, group.ID)
	}
	return ids, nil
}

// candidates returns the users who may play the handset.
func (c *accounts) candidates() []*account {
	if c.named {
		return c.users[:1]
	}
	return c.users[:min(len(c.users), searchLimit)]
}

// member returns a user whose profile lists at least n groups, and the groups.
func (t *run) member(ctx context.Context, n int) (*account, []string, error) {
	if _, err := t.accounts.handset(); err != nil {
		return nil, nil, err
	}
	for _, user := range t.accounts.candidates() {
		groups, err := t.groupsOf(ctx, user)
		if err != nil || len(groups) >= n {
			return user, groups, err
		}
	}
	return nil, nil, skip(fmt.Sprintf("this case needs a user with %d or more groups in the profile: name one with --user", n))
}

// another returns a user other than first, who is in a group or is not.
func (t *run) another(ctx context.Context, first *account, group *mcdoc.Group, inside bool) (*account, error) {
	listed := func(p *account) bool {
		return slices.ContainsFunc(group.Members, func(m mcdoc.GroupMember) bool { return m.ID == p.id })
	}
	// In a lab the IDs are known beforehand, so the likely ones can go first.
	likely := slices.DeleteFunc(slices.Clone(t.accounts.users), func(p *account) bool { return listed(p) != inside })
	users := slices.DeleteFunc(append(likely, t.accounts.users...), func(p *account) bool { return p == first })
	for _, user := range users[:min(len(users), searchLimit)] {
		groups, err := t.groupsOf(ctx, user)
		if err != nil || inside == (slices.Contains(groups, group.ID) || listed(user)) {
			return user, err
		}
	}
	if inside {
		return nil, skip("this case needs a second member of " + group.ID)
	}
	return nil, skip("this case needs a user who is not in " + group.ID)
}

// followGroups subscribes to groups and fetches each, from the directory dir of
// the global tree.
func (t *run) followGroups(ctx context.Context, p *account, dir string, ids ...string) (string, error) {
	var entries []string
	for _, id := range ids {
		entries = append(entries, mcdoc.GroupPath(id))
	}
	_, diff, err := t.subscribe(ctx, t.gms(), p, t.gms().request(p, entries...))
	if err != nil {
		return "", err
	}
	changes := make([]notify.DocumentChange, len(ids))
	for i, id := range ids {
		changes[i], err = announced(diff, "/"+id)
		if err != nil {
			return "", err
		}
		changes[i].Sel = strings.Replace(changes[i].Sel, mcdoc.ByGroupID, dir, 1)
	}
	for i, id := range ids {
		doc, err := t.fetch(ctx, t.gms(), p, changes[i], mcdoc.GroupDocument)
		if err != nil {
			return "", err
		}
		got := doc.Root().Child(mcdoc.NSListService, "list-service").Attr("uri")
		if got != id {
			return "", fmt.Errorf("the document is that of %q", got)
		}
	}
	return "NOTIFY and GET agree on " + strings.Join(ids, " and "), nil
}

func (t *run) handsetsGroup(ctx context.Context) (string, error) {
	user, groups, err := t.member(ctx, 1)
	if err != nil {
		return "", err
	}
	return t.followGroups(ctx, user, mcdoc.ByGroupID, groups[0])
}

func (t *run) serversGroup(ctx context.Context) (string, error) {
	server, err := t.asServer(ctx)
	if err != nil {
		return "", err
	}
	_, groups, err := t.member(ctx, 1)
	if err != nil {
		return "", err
	}
	return t.followGroups(ctx, server, mcdoc.ByGroupID, groups[0])
}

func (t *run) twoGroups(ctx context.Context) (string, error) {
	user, groups, err := t.member(ctx, 2)
	if err != nil {
		return "", err
	}
	return t.followGroups(ctx, user, "byGroup/", groups[:2]...) // as the figure spells it
}

func (t *run) readGroup(ctx context.Context, p *account, id string) (*mcdoc.Group, error) {
	resp, err := t.get(ctx, t.gms(), p, mcdoc.GroupPath(id))
	if err != nil {
		return nil, err
	}
	group, err := mcdoc.ReadGroup(resp.Body)
	if err != nil {
		return nil, fmt.Errorf("the document is malformed: %w", err)
	}
	return group, nil
}

// encryptedGroup returns a user, and one of the user's groups that has a key.
func (t *run) encryptedGroup(ctx context.Context) (*account, *mcdoc.Group, error) {
	user, groups, err := t.member(ctx, 1)
	if err != nil {
		return nil, nil, err
	}
	for _, id := range groups[:min(len(groups), searchLimit)] {
		group, err := t.readGroup(ctx, user, id)
		if err != nil || group.Protected {
			return user, group, err
		}
	}
	return nil, nil, skip("no group of " + user.name + " is encrypted: name another user with --user")
}

// receiveGMK subscribes to a group's GKTP document, and opens the key in force.
func (t *run) receiveGMK(ctx context.Context, user *account, group string) (key mikey.Key, err error) {
	f, diff, err := t.subscribe(ctx, t.gms(), user, t.gms().request(user, mcdoc.GKTPEntry(group)))
	var payload mcdoc.GKTP
	// A GMS that still waits for its own keys sends the group's in a later NOTIFY.
	for err == nil {
		payload, err = t.payloadInForce(diff)
		if err != nil || payload.Message != nil {
			break
		}
		diff, err = f.next(ctx)
		if errors.Is(err, errNoNotify) {
			err = fmt.Errorf("the NOTIFY came without a GMK for %s", group)
		}
	}
	if err != nil {
		return key, err
	}
	message, err := mikey.Parse(payload.Message)
	if err != nil {
		return key, err
	}
	keys, err := t.keysOf(ctx, user, message.Time)
	if err != nil {
		return key, err
	}
	t.step("open the I_MESSAGE as %s", user.name)
	opened, err := message.Open(keys, ue.GroupKeySigner(t.at.GMS, message))
	if err != nil {
		return key, err
	}
	purpose := opened.ID.Purpose()
	if purpose != mikey.GMK {
		return key, fmt.Errorf("the key %s is a %s, not a GMK", opened.ID, purpose)
	}
	return opened.Key, nil
}

// payloadInForce returns the group's own GMK that was activated last, if any.
func (t *run) payloadInForce(diff notify.Diff) (chosen mcdoc.GKTP, err error) {
	payloads, err := payloadsIn(diff)
	for _, p := range payloads {
		newer := !p.Activation.Before(chosen.Activation) && !p.Activation.After(t.clock.Now())
		if p.TemporaryGroup == "" && (chosen.Message == nil || newer) {
			chosen = p
		}
	}
	return chosen, err
}

func payloadsIn(diff notify.Diff) ([]mcdoc.GKTP, error) {
	for _, node := range diff.Nodes {
		if node.Exists && len(node.Content) > 0 {
			return mcdoc.ReadGKTPs(node.Content)
		}
	}
	return nil, nil
}

func (t *run) groupKey(ctx context.Context) (string, error) {
	user, group, err := t.encryptedGroup(ctx)
	if err != nil {
		return "", err
	}
	key, err := t.receiveGMK(ctx, user, group.ID)
	return fmt.Sprintf("%s recovers GMK %s of %s", user.name, key.ID, group.ID), err
}

func (t *run) sharedGroupKey(ctx context.Context) (string, error) {
	first, group, err := t.encryptedGroup(ctx)
	if err != nil {
		return "", err
	}
	second, err := t.another(ctx, first, group, true)
	if err != nil {
		return "", err
	}
	var keys [2]mikey.Key
	for i, user := range []*account{first, second} {
		keys[i], err = t.receiveGMK(ctx, user, group.ID)
		if err != nil {
			return "", err
		}
	}
	t.step("compare the keys")
	return fmt.Sprintf("%s and %s hold GMK %s, with one RAND", first.name, second.name, keys[0].ID), sameKey(keys[0], keys[1])
}
