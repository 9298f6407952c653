package roster

import (
	"context"
	"fmt"
	"maps"
	"net/http"
	"reflect"
	"slices"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc/build"
	"github.com/mcxcore/mcxcore/xcap"
)

// Options adjust an apply.
type Options struct {
	// DryRun reports the changes without making them.
	DryRun bool
	// Prune makes the roster the whole truth: entries it does not list are
	// deleted, and settings it does not mention return to their defaults.
	// Secrets stay. A roster read from CSV prunes only users and memberships.
	Prune bool
	// Readdress writes the core's present addresses over those in its documents.
	Readdress bool
	// Reprotect writes the core's setting of signalling protection over that in
	// the initial configuration and the service configurations.
	Reprotect bool
	// TakeOver makes each user's group that the roster names the administrators'.
	TakeOver bool
	Progress Progress
}

// Apply makes the core hold what r says, and creates the documents that all
// users share if they are missing. Applying a roster again changes nothing.
//
// If the error is of type Problems, it lists everything wrong with r and
// nothing has been changed. After any other error, applying r again completes
// the work.
func (c *Core) Apply(ctx context.Context, r *Roster, o Options) (*Report, error) {
	p := c.newPlan(r, o)
	if err := p.make(ctx, p.planUsers, p.planGroups, p.checkServerIDs, p.planPeers); err != nil {
		return nil, err
	}
	return p.execute(ctx, p.writeShared, p.deletePeers, p.writePeers)
}

// execute carries out the plan, after the given first steps.
//
// There is no transaction across services, so the order lets a second run finish
// an interrupted one. Whatever leads that run to a user changes last: a group
// loses a member after the member's profile has lost the group, and accounts
// come at the end. A profile also gains a group only after the group has gained
// the member, so that a handset may read every group that it is told of.
func (p *plan) execute(ctx context.Context, first ...func(context.Context, *Report) error) (*Report, error) {
	report := &Report{DryRun: p.DryRun, Changes: []Change{}, Warnings: p.warnings}
	for _, step := range first {
		if err := step(ctx, report); err != nil {
			return nil, err
		}
	}
	for _, step := range []func(context.Context) error{p.takeOverGroups, p.writeLeavers, p.writeGroups, p.writeProfiles, p.writeSIP, p.writeAccounts} {
		if err := step(ctx); err != nil {
			return nil, err
		}
	}
	for _, u := range p.people {
		report.add(u.change)
	}
	for _, id := range p.dissolve {
		report.add(Change{Action: Delete, Kind: "group", Name: id, Details: []string{"a temporary group that loses a constituent"}})
	}
	for _, g := range p.groups {
		report.add(g.change)
	}
	p.warnOfStrangersGroups(report)
	return report, nil
}

// write skips fn in a dry run.
func (p *plan) write(fn func() error) error {
	if p.DryRun {
		return nil
	}
	return fn()
}

// remove deletes a document, which need not exist.
func (p *plan) remove(ctx context.Context, client *xcap.Client, path string) error {
	return p.write(func() error {
		if _, err := client.Delete(ctx, path, xcap.Precondition{}); err != nil && xcap.StatusOf(err) != http.StatusNotFound {
			return fmt.Errorf("deleting %s: %w", path, err)
		}
		return nil
	})
}

func (p *plan) writeGroups(ctx context.Context) error {
	for _, id := range p.dissolve {
		if err := p.deleteGroup(ctx, id); err != nil {
			return err
		}
	}
	touched := slices.DeleteFunc(slices.Clone(p.groups), func(g *group) bool {
		return g.partner || !g.named && !g.deleted && g.edit.Members == nil && g.edit.Remove == nil
	})
	return forEach(ctx, p.Progress, "groups", touched, func(ctx context.Context, g *group) error {
		if g.deleted {
			return p.deleteGroup(ctx, g.id)
		}
		err := p.writeGroup(ctx, g)
		if g.isStrangers() && xcap.StatusOf(err) != 0 {
			g.failure = err
			return nil
		}
		return err
	})
}

// deleteGroup goes by the group's ID, which need not fit in a document's path.
func (p *plan) deleteGroup(ctx context.Context, id string) error {
	return p.write(func() error {
		_, err := p.admin.DeleteGroup(ctx, id)
		if err != nil && !admin.IsNotFound(err) {
			return fmt.Errorf("deleting the group %s: %w", id, err)
		}
		return nil
	})
}

func (p *plan) writeGroup(ctx context.Context, g *group) error {
	var before, after []byte
	edit := func(old []byte) (_ []byte, err error) {
		switch {
		case old == nil && g.isStrangers():
			return nil, nil
		case old == nil:
			return build.NewGroup(g.edit), nil
		case !g.exists:
			if err := p.checkNotOwned(ctx, g.id); err != nil {
				return nil, err
			}
		}
		before = old
		after, err = build.UpdateGroup(old, g.edit)
		return after, err
	}
	action, err := rewrite{client: p.gms, path: mcdoc.GroupPath(g.id), mediaType: mcdoc.GroupMediaType, dryRun: p.DryRun, edit: edit}.run(ctx)
	if action == Create {
		g.change.Action = Create
	}
	if action != Update {
		return err
	}
	details, err := groupDifferences(before, after)
	g.change.note(details...)
	return err
}

// groupDifferences describes what an update did.
func groupDifferences(before, after []byte) ([]string, error) {
	a, err := build.ReadGroup(before)
	if err != nil {
		return nil, err
	}
	b, err := build.ReadGroup(after)
	var details []string
	differs := func(name string, same bool) {
		if !same {
			details = append(details, name)
		}
	}
	differs("name", a.Name == b.Name)
	differs("kind", a.Kind == b.Kind)
	differs("services", slices.Equal(a.Services, b.Services))
	differs("encrypted", reflect.DeepEqual(a.Encrypted, b.Encrypted))
	differs("priority", reflect.DeepEqual(a.Priority, b.Priority))
	differs("rights", maps.Equal(a.Rights, b.Rights))
	differs("statuses", slices.Equal(a.Statuses, b.Statuses))
	return append(details, memberDifferences(a.Members, b.Members)...), err
}

func memberDifferences(before, after []build.Member) []string {
	old := make(map[string]build.Member, len(before))
	for _, m := range before {
		old[m.ID] = m
	}
	var added, changed, details []string
	for _, m := range after {
		if was, ok := old[m.ID]; !ok {
			added = append(added, m.ID)
		} else if !reflect.DeepEqual(was, m) {
			changed = append(changed, m.ID)
		}
		delete(old, m.ID)
	}
	for i, ids := range [][]string{added, slices.Sorted(maps.Keys(old)), changed} {
		if len(ids) > 0 {
			details = append(details, [...]string{"add ", "remove ", "change "}[i]+some(ids))
		}
	}
	return details
}

// passwordBatch is small enough for a progress bar to move while the IdMS hashes.
const passwordBatch = 32

func (p *plan) writeAccounts(ctx context.Context) error {
	var gone []string
	var plain, withPassword []admin.Account
	for _, u := range p.people {
		switch {
		case u.deleted:
			gone = append(gone, u.account.Login)
		case u.old == nil && p.DryRun, u.old != nil && *u.old == u.account:
		case u.account.Password != "":
			withPassword = append(withPassword, u.account)
		default:
			plain = append(plain, u.account)
		}
	}
	if err := p.write(func() error { return p.admin.DeleteAccounts(ctx, gone...) }); err != nil {
		return err
	}
	if err := p.putAccounts(ctx, "accounts", plain, admin.MaxBatch); err != nil {
		return err
	}
	return p.putAccounts(ctx, "passwords", withPassword, passwordBatch)
}

func (p *plan) putAccounts(ctx context.Context, step string, accounts []admin.Account, batchSize int) error {
	done := 0
	for batch := range slices.Chunk(accounts, batchSize) {
		p.Progress.report(step, done, len(accounts))
		results, err := p.admin.PutAccounts(ctx, batch, p.DryRun)
		if err != nil {
			return fmt.Errorf("writing accounts: %w", err)
		}
		for i, result := range results {
			p.byLogin[batch[i].Login].change.record(result)
		}
		done += len(batch)
		p.Progress.report(step, done, len(accounts))
	}
	return nil
}
