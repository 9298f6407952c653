package cms

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/mc/mcsip"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

// request is the proxy form, or with an auid the direct one.
func (f *fixture) request(auid, token string, entries ...string) notify.SubscribeRequest {
	psi := f.core.Config.CMS.PSI
	if auid != "" {
		psi = "sip:xcap.example.org;auid=" + auid
	}
	return mcsip.Request(f.core.Config.CMS.SIP.Address, psi, alice, mcsip.Body{Token: token, Entries: entries})
}

func (f *fixture) trySubscribe(req notify.SubscribeRequest) (*notify.Dialog, error) {
	f.t.Helper()
	sockets, err := notify.ListenFor(f.t.Context(), req.Server)
	if err != nil {
		f.t.Fatal(err)
	}
	subscriber, err := notify.NewSubscriber(notify.SubscriberConfig{Sockets: sockets})
	if err != nil {
		f.t.Fatal(err)
	}
	f.t.Cleanup(func() { subscriber.Close() })
	return subscriber.Subscribe(f.t.Context(), req)
}

// subscribe also checks the first NOTIFY, as notified does.
func (f *fixture) subscribe(req notify.SubscribeRequest, token string, want ...string) *notify.Dialog {
	f.t.Helper()
	d, err := f.trySubscribe(req)
	if err != nil {
		f.t.Fatalf("%s: %v", req.To, err)
	}
	f.notified(d, token, want...)
	return d
}

func (f *fixture) next(d *notify.Dialog) *notify.Notification {
	f.t.Helper()
	ctx, cancel := context.WithTimeout(f.t.Context(), time.Minute)
	defer cancel()
	n, err := d.Next(ctx)
	if err != nil {
		f.t.Fatal(err)
	}
	return n
}

// notified requires the next NOTIFY to name exactly these documents, each with
// the ETag that a GET with the token then brings.
func (f *fixture) notified(d *notify.Dialog, token string, want ...string) {
	f.t.Helper()
	var got []string
	for _, doc := range f.next(d).Diff.Documents {
		got = append(got, doc.Sel)
		if f.get(token, doc.Sel).etag != doc.NewETag {
			f.t.Errorf("%s does not have the ETag %s", doc.Sel, doc.NewETag)
		}
	}
	if !slices.Equal(slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(want))) {
		f.t.Errorf("notified of %q, want %q", got, want)
	}
}

func (f *fixture) refusesSubscription(req notify.SubscribeRequest, status int) {
	f.t.Helper()
	_, err := f.trySubscribe(req)
	if refusal, ok := errors.AsType[*notify.Error](err); !ok || refusal.Status != status {
		f.t.Errorf("%s: %v, want %d", req.To, err, status)
	}
}

func (f *fixture) relabel(path string) {
	f.t.Helper()
	f.store(path, edited(f.t, f.get(f.admin, path).body, setAttr("", "label", "changed")))
}

func TestProxyForm(t *testing.T) {
	f := newFixture(t)
	for _, svc := range mcdoc.Services {
		config, profile, service := svc.UEConfigPath(alice, handset), svc.ProfilePath(alice, 0), svc.ServiceConfigPath()
		req := f.request("", f.alice, config, svc.UserProfile().UserDir(alice), service, svc.ProfilePath(bob, 0))
		req.From, req.Header = bob, mcsip.AssertedIdentity(bob) // only the token counts
		d := f.subscribe(req, f.alice, config, profile, service)

		f.relabel(svc.ProfilePath(bob, 0))
		f.relabel(profile)
		f.notified(d, f.alice, profile)
		f.relabel(svc.UEConfig().DefaultMasterPath())
		f.notified(d, f.alice, config)
	}
}

func TestSubscriberLearnsOfNewDocuments(t *testing.T) {
	f := newFixture(t)
	kind := mcdoc.MCPTTUEConfig
	config := uePath(kind, handset)
	d := f.subscribe(f.request("", f.alice, config, mcdoc.MCPTTUserProfile.UserDir(alice)), f.alice, config, pttProfile)

	f.store(mcdoc.MCPTT.ProfilePath(alice, 1), secondProfile(t, alice, 1))
	f.notified(d, f.alice, mcdoc.MCPTT.ProfilePath(alice, 1))
	f.store(kind.GlobalDir()+"fleet.xml", f.labelled(kind, "fleet", "<Instance-ID-URN>"+handset+"</Instance-ID-URN>"))
	f.notified(d, f.alice, config)
	f.store(config, f.labelled(kind, "own", ""))
	f.notified(d, f.alice, config)
}

func TestDirectForm(t *testing.T) {
	f := newFixture(t)
	for _, svc := range mcdoc.Services {
		f.subscribe(f.request(svc.UserProfile().AUID, f.alice), f.alice, svc.ProfilePath(alice, 0))
		f.subscribe(f.request(svc.ServiceConfig().AUID, f.alice), f.alice, svc.ServiceConfigPath())
		req := f.request(svc.UEConfig().AUID, f.alice)
		f.subscribe(req, f.alice, svc.UEConfigPath(alice, string(svc)+"-ue-configuration.xml"))
		req.ContactParams += `;+sip.instance="<` + handset + `>"`
		f.subscribe(req, f.alice, svc.UEConfigPath(alice, handset))
	}
	f.subscribe(f.request(mcdoc.LocationConfig.AUID, f.alice), f.alice, mcdoc.LocationConfigPath(alice, 0))
	if _, err := f.trySubscribe(f.request("org.example.unknown", f.alice)); !strings.Contains(fmt.Sprint(err), `400: there is no resource list, and the auid "org.example.unknown"`) {
		t.Errorf("an unknown AUID: %v", err)
	}
}

func TestDirectFormBeforeLogin(t *testing.T) {
	f := newFixture(t)
	f.subscribe(f.request(mcdoc.MCPTTUserProfile.AUID, ""), "", defaultProfile)
	req := f.request(mcdoc.UEInitConfig.AUID, "")
	f.subscribe(req, "", mcdoc.UEInitConfigPath(unnamedUE))
	req.ContactParams += `;+sip.instance="<` + handset + `>"`
	f.subscribe(req, "", mcdoc.UEInitConfigPath(handset))
	for _, kind := range []mcdoc.Kind{mcdoc.MCPTTUEConfig, mcdoc.MCPTTServiceConfig, mcdoc.LocationConfig} {
		f.refusesSubscription(f.request(kind.AUID, ""), http.StatusForbidden)
	}
}

func TestServerForm(t *testing.T) {
	f := newFixture(t)
	asserting := func(id string, req notify.SubscribeRequest) notify.SubscribeRequest {
		req.Header = mcsip.AssertedIdentity(id)
		return req
	}
	token := f.idp.Server(serverPSI)
	d := f.subscribe(asserting(serverPSI, f.request(mcdoc.MCPTTServiceConfig.AUID, "")), token, pttService)
	f.relabel(pttService)
	f.notified(d, token, pttService)
	f.subscribe(asserting(serverPSI, f.request(mcdoc.MCPTTUserProfile.AUID, "")), token, pttProfile, mcdoc.MCPTT.ProfilePath(bob, 0), defaultProfile)
	f.subscribe(asserting(serverPSI, f.request("", "", pttProfile)), token, pttProfile)

	f.refusesSubscription(asserting("sip:stranger@mcx.example", f.request(mcdoc.MCPTTServiceConfig.AUID, "")), http.StatusForbidden)
	f.refusesSubscription(asserting(alice, f.request("", "", pttProfile)), http.StatusForbidden)
}

func TestSubscriptionRefusals(t *testing.T) {
	f := newFixture(t)
	f.refusesSubscription(f.request("", f.alice, mcdoc.MCPTTUserProfile.UserDir(bob), ueMaster), http.StatusForbidden)
	f.refusesSubscription(f.request("", "junk", pttProfile), http.StatusForbidden)
	f.refusesSubscription(f.request("", f.aliceWith("openid"), pttProfile), http.StatusForbidden)
	f.refusesSubscription(f.request("", f.alice), http.StatusBadRequest)
}

func TestSubscriptionEndsWhenProfileIsNoLongerTheDefault(t *testing.T) {
	f := newFixture(t)
	d := f.subscribe(f.request("", "", defaultProfile), "", defaultProfile)
	f.store(initialMaster, edited(t, f.get(f.admin, initialMaster).body, replace("Default-user-profile", "")))
	if n := f.next(d); !n.Terminated || n.Reason != notify.Rejected {
		t.Errorf("got %+v", n)
	}
}
