package ue

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/mc/mcid"
	"github.com/mcxcore/mcxcore/internal/mc/mcsip"
	"github.com/mcxcore/mcxcore/internal/tool/ue/sipclient"
	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
	"github.com/mcxcore/mcxcore/sakke/mikey"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

// imsState is what a handset has at its IMS and MC server.
type imsState struct {
	client *sipclient.Client
	// registered is the report of the registration, which is made out of turn.
	registered   Event
	registration *notify.Dialog // the reg event; nil if the IMS has none
	affiliations *sipclient.Watch
	published    []string // the profile's groups when they were last published
	affiliated   []string
}

// ThroughIMS returns options by which the handset registers, is authorised and
// affiliates, and sends all SIP through the core's IMS. Without an IMS they are
// as they were.
func (o Options) ThroughIMS() Options {
	o.useIMS = o.Endpoints.IMS.SIP != ""
	return o
}

// SIPAccount returns a user's SIP credentials, or else an identity that no user
// has, as on a SIM that nobody has provisioned.
func (o Options) SIPAccount() admin.SIPAccount {
	if o.SIP != nil && !o.SIP.None {
		return o.SIP.Account(o.Login, o.Endpoints.Domain)
	}
	user := strings.TrimPrefix(InstanceID(o.Login), "urn:uuid:")
	if mcid.Check("sip:"+o.Login+"@host") == nil {
		user = o.Login
	}
	impi := user + "@ue." + o.Endpoints.Domain
	return admin.SIPAccount{IMPU: "sip:" + impi, IMPI: impi}
}

// ServerPSI returns the identity of a service's MC server: the one in the
// initial configuration, if there is one, or else the usual one.
func ServerPSI(initial xmldoc.Element, service mcdoc.Service, domain string) string {
	named := initial.Find(xmldoc.Any, service.Title()+"-Service-Details").Child(xmldoc.Any, "Server-URI").Value()
	return cmp.Or(named, mcid.ServerPSI(string(service), domain))
}

// Affiliations returns the groups that the MC server last reported.
func (h *Handset) Affiliations() []string { return h.ims.affiliated }

// registerOnce registers before the first subscription. Its report is kept for
// its turn, so that the earlier steps keep their numbers and their order.
func (h *Handset) registerOnce(ctx context.Context) error {
	if !h.opts.useIMS || h.ims.client != nil {
		return nil
	}
	// The handset protects its signalling if its initial configuration says so.
	for _, name := range []string{"integrity-protection-enabled", "confidentiality-protection-enabled"} {
		h.opts.Protected = h.opts.Protected || mcdoc.IsTrue(h.initial.Find(xmldoc.Any, name))
	}
	return h.do(ctx, Event{Step: StepRegistration}, func(ctx context.Context) (string, error) {
		start := time.Now()
		detail, err := h.register(ctx)
		h.ims.registered = Event{Step: StepRegistration, Detail: "before step 4: " + detail, Took: time.Since(start)}
		return "", err
	})
}

func (h *Handset) register(ctx context.Context) (detail string, err error) {
	if h.ims.client == nil {
		h.ims.client, err = sipclient.Open(ctx, sipclient.Options{
			Server: h.opts.Endpoints.IMS.SIP, Account: h.opts.SIPAccount(), Instance: h.instance,
			Service: string(h.opts.Service), PSI: ServerPSI(h.initial, h.opts.Service, h.opts.Endpoints.Domain), User: h.id,
		})
		if err != nil {
			return "", err
		}
		h.subscriber = h.ims.client.Subscriber
	}
	algorithm, err := h.ims.client.Register(ctx)
	if err != nil {
		return "", err
	}
	h.ims.registration, _ = h.ims.client.FollowRegistration(ctx) // a handset can do without
	how := "unchallenged"
	if algorithm != "" {
		how = "by " + algorithm
	}
	return fmt.Sprintf("REGISTER %s at %s, %s", h.ims.client.Account.IMPU, h.ims.client.Server, how), nil
}

func (h *Handset) reportRegistration(context.Context) (string, error) {
	if h.opts.Report != nil {
		h.opts.Report(h.ims.registered)
	}
	return "", nil
}

func (h *Handset) authorise(ctx context.Context) (string, error) {
	var keys *mikey.KeySet
	detail := "PUBLISH the token and settings to " + h.ims.client.PSI
	if h.opts.Protected {
		keys, detail = h.keys, detail+" under a CSK"
	}
	multiple, err := h.ims.client.Authorise(ctx, h.tokens.AccessToken, keys, h.clock.Now())
	if multiple {
		detail += "; the user has other clients too"
	}
	return detail, err
}

// affiliate follows the handset's affiliations, and asks for its profile's groups.
func (h *Handset) affiliate(ctx context.Context) (detail string, err error) {
	h.ims.affiliations, err = h.ims.client.Watch(ctx, h.id)
	if err != nil {
		return "", err
	}
	publishID, err := h.publishGroups(ctx)
	if err != nil {
		return "", err
	}
	p, err := h.ims.affiliations.Result(ctx, publishID)
	if err != nil {
		return "", err
	}
	h.ims.affiliated = p.Tuple(h.instance).IDs(mcsip.Affiliated)
	detail = "SUBSCRIBE, PUBLISH, NOTIFY; " + h.affiliationText()
	refused := slices.DeleteFunc(slices.Clone(h.ims.published), func(id string) bool { return slices.Contains(h.ims.affiliated, id) })
	if len(refused) > 0 {
		detail += ", but not to " + list(refused)
	}
	return detail, nil
}

func (h *Handset) publishGroups(ctx context.Context) (publishID string, err error) {
	const most = 200 // the usual MaxAffiliationsN2
	h.ims.published = h.profileGroups
	return h.ims.client.Affiliate(ctx, h.profileGroups[:min(len(h.profileGroups), most)]...)
}

func (h *Handset) affiliationText() string {
	return "affiliated to " + cmp.Or(list(h.ims.affiliated), "no group")
}

// An imsNews is what the IMS or the MC server told a watching handset.
type imsNews struct {
	from     *notify.Dialog
	presence mcsip.Presence
	err      error // the dialog has ended
}

// followIMS forwards the news of the present dialogs until ctx ends.
func (h *Handset) followIMS(ctx context.Context, to chan<- imsNews) {
	forward := func(from *notify.Dialog, next func() (mcsip.Presence, error)) {
		for news := (imsNews{from: from}); news.err == nil; {
			news.presence, news.err = next()
			select {
			case to <- news:
			case <-ctx.Done():
				return
			}
		}
	}
	watch, registration := h.ims.affiliations, h.ims.registration
	if watch != nil {
		go forward(watch.Dialog, func() (mcsip.Presence, error) { return watch.Next(ctx) })
	}
	if registration != nil {
		go forward(registration, func() (mcsip.Presence, error) {
			for {
				if _, err := registration.Next(ctx); err != nil {
					return mcsip.Presence{}, errors.New("the network ended the registration")
				}
			}
		})
	}
}

// reactToIMS takes in news, and reports whether the handset has new dialogs.
func (h *Handset) reactToIMS(ctx context.Context, news imsNews) (renewed bool, err error) {
	switch {
	case news.from != h.ims.affiliations.Dialog && news.from != h.ims.registration:
		return false, nil // of a dialog that has been replaced
	case news.err != nil:
		return true, h.startOver(ctx, news.err)
	}
	return false, h.do(ctx, Event{Step: StepAffiliation, Change: true}, func(context.Context) (string, error) {
		groups := news.presence.Tuple(h.instance).IDs(mcsip.Affiliated)
		if slices.Equal(groups, h.ims.affiliated) {
			return "", nil
		}
		h.ims.affiliated = groups
		return "NOTIFY; " + h.affiliationText(), nil
	})
}

// startOver takes every SIP step again, after the registration or the
// authorisation has ended.
func (h *Handset) startOver(ctx context.Context, cause error) error {
	err := h.do(ctx, Event{Step: StepRegistration, Change: true}, func(ctx context.Context) (string, error) {
		for _, dialog := range h.imsDialogs() {
			_ = dialog.Unsubscribe(ctx) // one that stays behind ends with the registration
		}
		detail, err := h.resubscribe(ctx, handler{step: StepRegistration, subscribe: h.register})
		return fmt.Sprintf("%s (begun anew after: %v)", detail, cause), err
	})
	for _, r := range []handler{
		h.handler(configSubscription), h.handler(groupSubscription), h.handler(keySubscription),
		{step: StepAuthorisation, subscribe: h.authorise}, {step: StepAffiliation, subscribe: h.affiliate},
	} {
		if err == nil {
			err = h.do(ctx, Event{Step: r.step, Change: true}, func(ctx context.Context) (string, error) { return h.resubscribe(ctx, r) })
		}
	}
	return err
}

func (h *Handset) imsDialogs() (dialogs []*notify.Dialog) {
	if h.ims.affiliations != nil {
		dialogs = append(dialogs, h.ims.affiliations.Dialog)
	}
	if h.ims.registration != nil {
		dialogs = append(dialogs, h.ims.registration)
	}
	return dialogs
}

// commands is nil, and so never ready, for a handset that has no IMS.
func (h *Handset) commands() <-chan sipclient.Command {
	if h.ims.client == nil {
		return nil
	}
	return h.ims.client.Commands
}

// obey follows another user's affiliation command, as if its own user had agreed.
func (h *Handset) obey(ctx context.Context, c sipclient.Command) error {
	return h.do(ctx, Event{Step: StepAffiliation, Change: true}, func(ctx context.Context) (string, error) {
		added := slices.DeleteFunc(slices.Clone(c.Affiliate), func(id string) bool { return slices.Contains(h.ims.affiliated, id) })
		wanted := slices.DeleteFunc(slices.Concat(h.ims.affiliated, added), func(id string) bool { return slices.Contains(c.Deaffiliate, id) })
		if _, err := h.ims.client.Affiliate(ctx, wanted...); err != nil {
			return fmt.Sprintf("the command of %s was not carried out: %v", c.From, err), nil
		}
		return "PUBLISH what " + c.From + " has asked for", nil
	})
}

// followProfile publishes the profile's groups again if they have changed. A
// failure shows as the end of the subscription to the affiliations.
func (h *Handset) followProfile(ctx context.Context) {
	if h.ims.affiliations != nil && !slices.Equal(h.ims.published, h.profileGroups) {
		ctx, cancel := context.WithTimeout(ctx, h.opts.Timeout)
		defer cancel()
		_, _ = h.publishGroups(ctx)
	}
}
