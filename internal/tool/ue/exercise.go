package ue

import (
	"context"
	"errors"
	"fmt"

	"github.com/mcxcore/mcxcore/internal/mc/mcsip"
	"github.com/mcxcore/mcxcore/internal/tool/ue/sipclient"
)

// The exercises: what a user can do with a handset that is on, short of a call.
// They follow TS 36.579-2 5.3, 5.5, 5.7 and 5.8.
const (
	Affiliation = "affiliation"
	Settings    = "settings"
	GroupStatus = "group-status"
	Aliases     = "aliases"
)

// Exercise uses one function of a handset that has taken every step, and leaves
// it as it was. Any other name does nothing.
func (h *Handset) Exercise(ctx context.Context, name string) error {
	action := map[string]func(context.Context) (string, error){
		Affiliation: h.leaveAndRejoin, Settings: h.readSettings, GroupStatus: h.readGroupStatus, Aliases: h.useAlias,
	}[name]
	if action == nil {
		return nil
	}
	if h.ims.affiliations == nil {
		return fmt.Errorf("the exercise %s needs an IMS and an MC server", name)
	}
	return h.do(ctx, Event{Step: StepAffiliation, Change: true}, action)
}

func (h *Handset) leaveAndRejoin(ctx context.Context) (string, error) {
	for _, groups := range [][]string{nil, h.ims.affiliated} {
		publishID, err := h.ims.client.Affiliate(ctx, groups...)
		if err == nil {
			_, err = h.ims.affiliations.Until(ctx, func(p mcsip.Presence) bool {
				return p.PublishID == publishID || len(groups) == 0 && len(p.Tuple(h.instance).IDs(mcsip.Affiliated)) == 0
			})
		}
		if err != nil {
			return "", err
		}
	}
	return "left its groups, and is again " + h.affiliationText(), nil
}

func (h *Handset) readSettings(ctx context.Context) (string, error) {
	watch, err := h.ims.client.WatchSettings(ctx)
	if err != nil {
		return "", err
	}
	_, err = watch.Dialog.Next(ctx)
	return "SUBSCRIBE to its settings, NOTIFY, unsubscribed", errors.Join(err, watch.End(ctx))
}

func (h *Handset) readGroupStatus(ctx context.Context) (string, error) {
	if len(h.ims.affiliated) == 0 {
		return "it is affiliated to no group whose status it could read", nil
	}
	watch, err := h.ims.client.Watch(ctx, h.ims.affiliated[0])
	if err != nil {
		return "", err
	}
	status, err := watch.Next(ctx)
	return fmt.Sprintf("SUBSCRIBE to %s, whose affiliated users number %d", status.Entity, len(status.Tuples)), errors.Join(err, watch.End(ctx))
}

func (h *Handset) useAlias(ctx context.Context) (string, error) {
	if len(h.profileAliases) == 0 {
		return "the profile lists no functional alias", nil
	}
	watch, err := h.ims.client.WatchAliases(ctx)
	if err != nil {
		return "", err
	}
	err = h.activate(ctx, watch, h.profileAliases[0])
	if err == nil {
		_, err = h.ims.client.Activate(ctx, false)
	}
	return "asked for " + h.profileAliases[0] + " and gave it up", errors.Join(err, watch.End(ctx))
}

func (h *Handset) activate(ctx context.Context, watch *sipclient.Watch, alias string) error {
	publishID, err := h.ims.client.Activate(ctx, false, alias)
	if err == nil {
		_, err = watch.Result(ctx, publishID)
	}
	return err
}
