package probe

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/mcxcore/mcxcore/internal/mc/mcsip"
	"github.com/mcxcore/mcxcore/internal/tool/ue/sipclient"
)

// An affiliate is an authorised handset that follows its own affiliations.
type affiliate struct {
	*client
	own   *sipclient.Watch
	group string // one that its user is a member of
}

func (t *run) affiliate(ctx context.Context, user *account, group string) (*affiliate, error) {
	c, err := t.authorised(ctx, user)
	if err != nil {
		return nil, err
	}
	own, _, err := t.watch(ctx, c, user)
	return &affiliate{c, own, group}, err
}

// memberHandset returns the handset of a user who is in a group.
func (t *run) memberHandset(ctx context.Context) (*affiliate, error) {
	if err := t.needIMS(); err != nil {
		return nil, err
	}
	user, groups, err := t.member(ctx, 1)
	if err != nil {
		return nil, err
	}
	return t.affiliate(ctx, user, groups[0])
}

// publish has a handset ask for exactly these groups, and awaits that state.
func (t *run) publish(ctx context.Context, a *affiliate, groups ...string) error {
	t.step("PUBLISH the affiliations of %s: %s", a.account.name, cmp.Or(strings.Join(groups, ", "), "none"))
	publishID, err := a.Affiliate(ctx, groups...)
	if err != nil {
		return err
	}
	return awaitAffiliations(ctx, a.own, publishID, groups...)
}

// awaitAffiliations waits until the probe's client is affiliated to exactly these groups. A
// server may first report them as affiliating or deaffiliating. publishID, unless
// it is empty, must have been repeated by then.
func awaitAffiliations(ctx context.Context, w *sipclient.Watch, publishID string, groups ...string) error {
	repeated := publishID == ""
	var last mcsip.Tuple
	_, err := w.Until(ctx, func(p mcsip.Presence) bool {
		repeated, last = repeated || p.PublishID == publishID, p.Tuple(instance)
		return repeated && holds(last, groups...)
	})
	switch {
	case err != nil && !repeated:
		return fmt.Errorf("no NOTIFY repeated the p-id of the PUBLISH: %w", err)
	case err != nil:
		return fmt.Errorf("the client stayed affiliated to %q: %w", last.IDs(mcsip.Affiliated), err)
	}
	return nil
}

func holds(t mcsip.Tuple, groups ...string) bool {
	return len(t.Entries) == len(groups) && slices.Equal(t.IDs(mcsip.Affiliated), groups)
}

// determine has a new subscription report the one group of a handset.
func (t *run) determine(ctx context.Context, watcher *client, a *affiliate) (string, error) {
	if err := t.publish(ctx, a, a.group); err != nil {
		return "", err
	}
	_, p, err := t.watch(ctx, watcher, a.account)
	if err == nil && !holds(p.Tuple(instance), a.group) {
		err = fmt.Errorf("the NOTIFY gives the client %q, and not %s", p.Tuple(instance).IDs(mcsip.Affiliated), a.group)
	}
	return fmt.Sprintf("%s is told that %s is affiliated to %s", watcher.account.name, a.account.name, a.group), err
}

func (t *run) ownAffiliations(ctx context.Context) (string, error) {
	a, err := t.memberHandset(ctx)
	if err != nil {
		return "", err
	}
	return t.determine(ctx, a.client, a)
}

func (t *run) ownChange(ctx context.Context) (string, error) {
	a, err := t.memberHandset(ctx)
	if err == nil {
		err = t.publish(ctx, a, a.group)
	}
	if err != nil {
		return "", err
	}
	return fmt.Sprintf("%s affiliated to %s, and left it", a.account.name, a.group), t.publish(ctx, a)
}

// dispatcherAndMember returns the handsets of a user whose profile has a right,
// and of another who is in a group.
func (t *run) dispatcherAndMember(ctx context.Context, right string) (*client, *affiliate, error) {
	if err := t.needIMS(); err != nil {
		return nil, nil, err
	}
	var dispatcher, member *account
	for _, user := range t.accounts.candidates() {
		groups, err := t.groupsOf(ctx, user)
		switch {
		case err != nil:
			return nil, nil, err
		case dispatcher == nil && user.profile.Rights[right]:
			dispatcher = user
		case member == nil && len(groups) > 0:
			member = user
		}
		if dispatcher != nil && member != nil {
			a, err := t.affiliate(ctx, member, member.profile.Groups[0].ID)
			if err != nil {
				return nil, nil, err
			}
			c, err := t.authorised(ctx, dispatcher)
			return c, a, err
		}
	}
	return nil, nil, skip("this case needs a user whose profile has " + right + ", and another who is in a group")
}

func (t *run) othersAffiliations(ctx context.Context) (string, error) {
	dispatcher, a, err := t.dispatcherAndMember(ctx, "allow-request-affiliated-groups")
	if err != nil {
		return "", err
	}
	return t.determine(ctx, dispatcher, a)
}

func (t *run) mandatoryChange(ctx context.Context) (string, error) {
	dispatcher, a, err := t.dispatcherAndMember(ctx, "allow-request-to-affiliate-other-users")
	if err == nil {
		err = t.publish(ctx, a)
	}
	if err != nil {
		return "", err
	}
	t.step("PUBLISH %s for %s as %s", a.group, a.account.name, dispatcher.account.name)
	if _, err := dispatcher.AffiliateOther(ctx, a.User, instance, a.group); err != nil {
		return "", err
	}
	return fmt.Sprintf("%s affiliated %s to %s", dispatcher.account.name, a.account.name, a.group), awaitAffiliations(ctx, a.own, "", a.group)
}

func (t *run) negotiatedChange(ctx context.Context) (string, error) {
	dispatcher, a, err := t.dispatcherAndMember(ctx, "allow-recommend-to-affiliate-other-users")
	if err == nil {
		err = t.publish(ctx, a)
	}
	if err != nil {
		return "", err
	}
	t.step("MESSAGE from %s that asks %s to affiliate to %s", dispatcher.account.name, a.account.name, a.group)
	if err := dispatcher.Recommend(ctx, a.User, mcsip.Command{Affiliate: []string{a.group}}); err != nil {
		return "", err
	}
	select {
	case <-ctx.Done():
		return "", fmt.Errorf("the MESSAGE did not reach %s: %w", a.account.name, ctx.Err())
	case command := <-a.Commands:
		if command.From != dispatcher.User || !slices.Equal(command.Affiliate, []string{a.group}) {
			return "", fmt.Errorf("the MESSAGE came from %q and asks for %q", command.From, command.Affiliate)
		}
	}
	return fmt.Sprintf("%s got the command of %s, and affiliated to %s", a.account.name, dispatcher.account.name, a.group), t.publish(ctx, a, a.group)
}
