package exam

import (
	"context"
	"crypto/rand"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/lab/fault"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc/build"
	"github.com/mcxcore/mcxcore/internal/mc/mcid"
	"github.com/mcxcore/mcxcore/internal/tool/roster"
	"github.com/mcxcore/mcxcore/internal/tool/trace"
)

// profileService returns the service whose profile a subscription follows, or "".
func profileService(sub admin.Subscription) mcdoc.Service {
	for _, service := range mcdoc.Services {
		if slices.ContainsFunc(sub.Entries, func(entry string) bool { return strings.Contains(entry, service.UserProfile().AUID) }) {
			return service
		}
	}
	return ""
}

// updateProfiles changes each of the user's profiles, as any may be the one in use.
func (sc *scene) updateProfiles(ctx context.Context, change build.Profile) error {
	change.Service, change.ID = profileService(sc.subscription), sc.subscription.User
	kind := change.Service.UserProfile()
	page, err := sc.core.Documents(ctx, admin.CMS, admin.DocumentQuery{Under: kind.UserDir(change.ID), Bodies: true})
	if err != nil {
		return err
	}
	site := roster.NewCore(sc.core).Site()
	for _, d := range page.Documents {
		body, err := site.UpdateProfile([]byte(d.Body), change)
		if err != nil {
			return admin.Errorf(http.StatusConflict, "%s: %v", d.Path, err)
		}
		if err := sc.put(ctx, admin.CMS, d.Path, kind.MediaType, body); err != nil {
			return err
		}
	}
	return nil
}

func (sc *scene) renameUser(ctx context.Context) error {
	return sc.updateProfiles(ctx, build.Profile{Name: "Exam " + rand.Text()[:4]})
}

func (sc *scene) putGroup(ctx context.Context, name string) error {
	doc := build.NewGroup(build.Group{
		ID: sc.group, Name: name, Services: []mcdoc.Service{profileService(sc.subscription)},
		Members: []build.Member{{ID: sc.subscription.User}},
	})
	path := mcdoc.GroupHomePath(mcid.GroupCreationXUI(sc.opts.Folder.Endpoints.Domain), sc.group)
	return sc.put(ctx, admin.GMS, path, mcdoc.GroupMediaType, doc)
}

func (sc *scene) addGroup(ctx context.Context) error {
	if err := sc.putGroup(ctx, "Exam"); err != nil {
		return err
	}
	return sc.updateProfiles(ctx, build.Profile{Groups: []build.Entry{{ID: sc.group, Name: "Exam"}}})
}

func (sc *scene) renameGroup(ctx context.Context) error { return sc.putGroup(ctx, "Exam, renamed") }

func (sc *scene) rekey(ctx context.Context) error {
	_, err := sc.core.Rekey(ctx, sc.group, admin.Rekey{})
	return err
}

// under returns a change that is made once a fault has been set.
func under(f admin.FaultRequest, change func(*scene, context.Context) error) func(*scene, context.Context) error {
	return func(sc *scene, ctx context.Context) error {
		if err := sc.setFault(ctx, f); err != nil {
			return err
		}
		return change(sc, ctx)
	}
}

// endSubscription ends each of the user's subscriptions to a profile, since some
// may be left from an earlier switch-on.
func (sc *scene) endSubscription(ctx context.Context) error {
	page, err := sc.core.Subscriptions(ctx, admin.CMS, admin.SubscriptionQuery{User: sc.subscription.User})
	if err != nil {
		return err
	}
	live := slices.DeleteFunc(page.Subscriptions, func(sub admin.Subscription) bool { return profileService(sub) == "" })
	return sc.setFault(ctx, admin.FaultRequest{Kind: fault.EndSubscription, Service: admin.CMS, Match: "user-profile", Times: max(len(live), 1)})
}

// waitedForRetryAfter fails a handset that asked again before the time was up.
func waitedForRetryAfter(x exchanges) (verdict, bool) {
	const tolerance = 100 * time.Millisecond
	refusal := x.first(struck)
	again := x.after(struck).first(allOf(did(trace.GetDocument), func(e trace.Entry) bool { return e.Target == refusal[0].Target }))
	if len(again) == 0 {
		return verdict{}, false
	}
	waited := again[0].Time.Sub(refusal[0].Time)
	v := fail("it was told Retry-After: %d, and asked again after %v", fault.RetryAfter, waited.Round(time.Millisecond))
	return v.because(refusal, again), waited < fault.RetryAfter*time.Second-tolerance
}
