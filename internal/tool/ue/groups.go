package ue

import (
	"context"
	"fmt"
	"slices"

	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/xcap"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

func (h *Handset) groupEntries() []string {
	var entries []string
	for _, group := range h.profileGroups {
		entries = append(entries, mcdoc.GroupPath(group))
	}
	return entries
}

func (h *Handset) subscribeGroups(ctx context.Context) (string, error) {
	clear(h.groups)
	entries := h.groupEntries()
	if len(entries) == 0 {
		h.unsubscribe(ctx, groupSubscription)
		return "the profile lists no group", nil
	}
	first, err := h.subscribe(ctx, groupSubscription, entries)
	if err != nil {
		return "", err
	}
	fetched, err := h.takeGroups(ctx, first)
	missing := len(entries) - len(h.groups)
	if missing > 0 {
		fetched += fmt.Sprintf(" (the GMS shows %d of the profile's groups to others only, or not at all)", missing)
	}
	return h.subscribeText("GMS") + fetched, err
}

// takeGroups fetches the group documents that a NOTIFY names.
func (h *Handset) takeGroups(ctx context.Context, diff notify.Diff) (string, error) {
	gms := &xcap.Client{Root: h.opts.Endpoints.GMS.Root, HTTPClient: h.http, Token: h.accessToken}
	var done activity
	for _, change := range h.subscriptions[groupSubscription].changed(diff) {
		if change.NewETag == "" {
			if group, ok := h.groups[change.Sel]; ok {
				done.removed = append(done.removed, group.ID)
			}
			delete(h.groups, change.Sel)
			continue
		}
		resp, err := gms.Get(ctx, change.Sel, xcap.Precondition{})
		if err != nil {
			return "", fmt.Errorf("GET %s: %w", change.Sel, err)
		}
		group, err := mcdoc.ReadGroup(resp.Body)
		if err != nil {
			return "", fmt.Errorf("%s is malformed: %w", change.Sel, err)
		}
		h.groups[change.Sel] = group
		done.fetched = append(done.fetched, group.ID)
	}
	return done.String(), nil
}

// protectedGroups returns the groups that need a key, in the profile's order.
func (h *Handset) protectedGroups() []string {
	protected := slices.DeleteFunc(slices.Clone(h.profileGroups), func(id string) bool {
		group := h.groups[mcdoc.GroupPath(id)]
		return group == nil || !group.Protected
	})
	most := h.opts.MaxGroupKeys
	if most > 0 && len(protected) > most {
		return protected[:most]
	}
	return protected
}
