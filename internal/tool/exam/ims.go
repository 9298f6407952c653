package exam

import (
	"context"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc/build"
	"github.com/mcxcore/mcxcore/internal/mc/mcid"
	"github.com/mcxcore/mcxcore/internal/mc/mcsip"
	"github.com/mcxcore/mcxcore/internal/service/backoff"
	"github.com/mcxcore/mcxcore/internal/sipnet"
	"github.com/mcxcore/mcxcore/internal/tool/trace"
	"github.com/mcxcore/mcxcore/internal/tool/ue"
	"github.com/mcxcore/mcxcore/internal/tool/ue/sipclient"
)

// toIMS matches a SIP request at the IMS by its method and its event package.
func toIMS(method, event string) match {
	return func(e trace.Entry) bool {
		return e.Service == admin.IMS && e.Method == method && strings.EqualFold(sipnet.Bare(trace.Field(e.Request, "Event")), event)
	}
}

// reads matches a NOTIFY with a state of that kind, or a SUBSCRIBE that was refused.
func reads(event string, kind match) match {
	hasState := func(e trace.Entry) bool { return e.Request.Body != "" }
	return anyOf(allOf(toIMS("NOTIFY", event), hasState, kind), allOf(toIMS("SUBSCRIBE", event), not(succeeded)))
}

func bodyMatches(pattern string) match {
	compiled := regexp.MustCompile(pattern)
	return func(e trace.Entry) bool { return compiled.MatchString(e.Request.Body + e.Request.Clear) }
}

// What a handset does at the IMS and the MC server.
var (
	aboutAliases = anyOf(requestHolds("PresInfoFA"), requestHolds(mcsip.AliasStatusRequest))
	// A group's status has a tuple for each user, whose affiliations name a client.
	aboutGroupStatus = bodyMatches(`additionalData|affiliation\s+client=`)
	namesGroup       = bodyMatches(`affiliation\s[^>]*group=`)
	namesAlias       = requestHolds("functionalAliasID")

	registers         = expectation{"register", allOf(toIMS("REGISTER", ""), did(trace.Register, trace.Authorise))}
	followsReg        = expectation{"subscribe to its registration's state", toIMS("SUBSCRIBE", "reg")}
	publishesSettings = expectation{"publish its settings", allOf(toIMS("PUBLISH", "poc-settings"), not(leaves))}
	authorisedByReg   = expectation{"ask for service authorisation in a REGISTER (scenario B)", allOf(registers.match, did(trace.Authorise))}
	authorisedByPub   = expectation{"ask for service authorisation in a PUBLISH (scenario C)", allOf(publishesSettings.match, requestHolds("access-token"))}
	authorisedByIdMS  = expectation{"get a token for its service from the IdMS (scenario A)", allOf(redeemsCode.match, grantsService)}
	isAuthorised      = expectation{"ask for service authorisation", anyOf(authorisedByReg.match, authorisedByPub.match)}

	readsAffiliations = expectation{"read its affiliations", reads("presence", not(anyOf(aboutAliases, aboutGroupStatus)))}
	affiliates        = expectation{"affiliate to a group", allOf(did(trace.Affiliate), namesGroup, not(leaves))}
	readsSettings     = expectation{"read its settings", reads("poc-settings", anything)}
	readsGroupStatus  = expectation{"read a group's status", reads("presence", aboutGroupStatus)}
	readsAliases      = expectation{"read its functional aliases", reads("presence", aboutAliases)}
	activatesAlias    = expectation{"activate an alias", allOf(did(trace.ActivateAlias), namesAlias, not(leaves))}
)

var serviceScope = regexp.MustCompile(`3gpp:mc:(?:ptt|video|data)_service|3gpp:mcptt:ptt_server`)

func grantsService(e trace.Entry) bool { return serviceScope.MatchString(e.Response.Body) }

// A followUp is an expectation that depends on the exchanges before it.
type followUp func(exchanges) expectation

// unsubscribesFrom expects the end of the dialog in which the handset met e.
func unsubscribesFrom(e expectation) followUp {
	return func(x exchanges) expectation {
		return expectation{"unsubscribe", func(end trace.Entry) bool {
			sameDialog := func(other trace.Entry) bool { return other.Dialog == end.Dialog }
			return end.Method == "SUBSCRIBE" && leaves(end) && x.has(allOf(e.match, sameDialog))
		}}
	}
}

// withdraws expects a PUBLISH that lists fewer entries than one before it, which met
// e. A PUBLISH always holds the whole set that the handset wants.
func withdraws(text string, e expectation, attribute string) followUp {
	count := func(e trace.Entry) int { return strings.Count(e.Request.Body+e.Request.Clear, attribute) }
	return func(x exchanges) expectation {
		return expectation{text, func(later trace.Entry) bool {
			return toIMS("PUBLISH", "presence")(later) && x.has(allOf(e.match, succeeded, func(earlier trace.Entry) bool {
				// A PUBLISH that ends a publication may have no body to tell its kind by.
				sameKind := aboutAliases(earlier) == aboutAliases(later) || !requestHolds("<presence")(later)
				return earlier.Time.Before(later.Time) && sameKind && (leaves(later) || count(later) < count(earlier))
			}))
		}}
	}
}

// deregister ends the user's registrations from the network's side.
func (sc *scene) deregister(ctx context.Context) error {
	handsets, err := sc.handsets(ctx)
	for _, h := range handsets {
		if err := sc.core.Deregister(ctx, h.ID); err != nil && !admin.IsNotFound(err) {
			return err
		}
	}
	return err
}

// handsets returns the registrations under which the user is authorised.
func (sc *scene) handsets(ctx context.Context) ([]admin.Handset, error) {
	page, err := sc.core.Handsets(ctx, admin.HandsetQuery{Search: sc.subscription.User})
	return slices.DeleteFunc(page.Handsets, func(h admin.Handset) bool {
		return !slices.ContainsFunc(h.Authorisations, func(a admin.Authorisation) bool { return a.User == sc.subscription.User })
	}), err
}

// dispatcherName is in the public identity of the exam's own SIP client.
const dispatcherName = "mcx-exam-dispatcher"

func ofDispatcher(e trace.Entry) bool { return strings.Contains(e.Request.Head, dispatcherName) }

// recommend asks the handset to affiliate to the exam's group. The dispatcher is a
// second client of the same user, so that no other user is involved.
func (sc *scene) recommend(ctx context.Context) error {
	err := sc.updateProfiles(ctx, build.Profile{Rights: map[string]bool{"allow-recommend-to-affiliate-other-users": true}})
	if err != nil {
		return err
	}
	handsets, err := sc.handsets(ctx)
	if err != nil {
		return err
	}
	commands := []mcsip.Command{{Affiliate: []string{sc.group}}}
	if slices.ContainsFunc(handsets, sc.isAffiliated) {
		commands = slices.Insert(commands, 0, mcsip.Command{Deaffiliate: []string{sc.group}})
	}
	if err := sc.dispatch(ctx, commands); err != nil {
		return admin.Errorf(http.StatusConflict, "the exam's dispatcher: %v", err)
	}
	return nil
}

func (sc *scene) isAffiliated(h admin.Handset) bool {
	return slices.ContainsFunc(h.Authorisations, func(a admin.Authorisation) bool { return slices.Contains(a.Groups, sc.group) })
}

func (sc *scene) dispatch(ctx context.Context, commands []mcsip.Command) error {
	ctx, cancel := context.WithTimeout(ctx, max(sc.opts.Wait, 2*deliveryTimeout))
	defer cancel()
	token, err := sc.core.MintToken(ctx, admin.TokenRequest{Login: sc.names[len(sc.names)-1]})
	if err != nil {
		return err
	}
	at, service := sc.opts.Folder.Reachable(ctx), string(profileService(sc.subscription))
	instance := ue.InstanceID(dispatcherName + sc.subscription.User)
	client, err := sipclient.Open(ctx, sipclient.Options{
		Server: at.IMS.SIP, Instance: instance, Service: service, PSI: mcid.ServerPSI(service, at.Domain), User: sc.subscription.User,
		Account: admin.SIPAccount{IMPU: "sip:" + dispatcherName + instance[len(instance)-13:] + "@" + at.Domain},
	})
	if err != nil {
		return err
	}
	defer client.Close()
	if _, err := client.Register(ctx); err != nil {
		return err
	}
	defer func() {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), cleanupTimeout)
		defer cancel()
		_ = client.Deregister(ctx) // A registration that stays behind lapses by itself.
	}()
	if _, err := client.Authorise(ctx, token.AccessToken, nil, time.Now()); err != nil {
		return err
	}
	for _, command := range commands {
		// The MC server learns of the dispatcher's right by a NOTIFY, which takes a moment.
		retry := backoff.Backoff{First: 50 * time.Millisecond, Max: time.Second}
		err = client.Recommend(ctx, sc.subscription.User, command)
		for err != nil && retry.Wait(ctx) {
			err = client.Recommend(ctx, sc.subscription.User, command)
		}
	}
	return err
}
