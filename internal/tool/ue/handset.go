// Package ue is a simulated handset. It switches on as TS 24.484 and TS 33.180
// describe, over public interfaces only, against this core or any other.
package ue

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/mcxcore/mcxcore/internal/config/endpoints"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/service/clock"
	"github.com/mcxcore/mcxcore/internal/tool/roster"
	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
	"github.com/mcxcore/mcxcore/oidc"
	"github.com/mcxcore/mcxcore/sakke/kmsapi"
	"github.com/mcxcore/mcxcore/sakke/mikey"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

// Options say which handset it is and where its core is.
type Options struct {
	Endpoints endpoints.Endpoints
	// Transport trusts the core's certificates.
	Transport http.RoundTripper

	Login, Password       string
	ClientID, RedirectURI string
	// Token is an access token in hand, which takes the place of the login.
	Token string
	// Security holds the user's transport key, if the KMS wants one used.
	Security *kmsapi.Security
	// SIP holds the user's credentials at an IMS, if there are any.
	SIP *roster.SIP
	// Protected sends a CSK with each SUBSCRIBE, and wants every NOTIFY under it.
	Protected bool

	// Service is the one whose documents are fetched. Default: the user's first.
	Service mcdoc.Service
	// MaxGroupKeys limits how many groups' keys are fetched. Default: all.
	MaxGroupKeys int
	// Subscriber is shared by many handsets. Default: the handset's own sockets.
	Subscriber *notify.Subscriber
	// Timeout is how long one step may take. Default 10 s.
	Timeout time.Duration
	// TimeURL, if set, is asked for its Date header while the handset watches,
	// so that it follows a lab whose clock is moved.
	TimeURL string
	// Report is told of each step and, while watching, of each change.
	Report func(Event)

	useIMS bool // see ThroughIMS
}

// A Handset holds what its switch-on gave it. Use it from one goroutine.
type Handset struct {
	opts     Options
	http     *http.Client
	clock    *clock.Network
	instance string         // the UE ID
	initial  xmldoc.Element // the UE initial configuration, once fetched

	idms   *oidc.Client
	tokens *oidc.Token
	logins int    // how often it has signed in
	id     string // the user's ID in the service

	keys      *mikey.KeySet
	otherKeys *mikey.KeySet // of the last group key that was not of the present period
	overdue   bool          // a failure to renew the keys has been reported

	subscriber    *notify.Subscriber
	subscriptions [subscriptionCount]*subscription
	ims           imsState

	profile        string // the path of the profile in use
	profileGroups  []string
	profileAliases []string
	groups         map[string]*mcdoc.Group // by the document's path
	groupKeys      map[string]mikey.Key    // by group ID
}

// New returns a handset that is switched off.
func New(opts Options) *Handset {
	opts.Timeout = cmp.Or(opts.Timeout, 10*time.Second)
	network := &clock.Network{Next: opts.Transport}
	return &Handset{
		opts: opts, clock: network, http: &http.Client{Transport: &pacer{next: network}, CheckRedirect: keepTLS},
		instance: InstanceID(opts.Login), subscriber: opts.Subscriber,
		groups: map[string]*mcdoc.Group{}, groupKeys: map[string]mikey.Key{},
	}
}

// SwitchOn takes every step, and stops at the first that fails, with a
// *StepError. The subscriptions last until Close.
func (h *Handset) SwitchOn(ctx context.Context) error {
	if h.opts.useIMS {
		return h.Take(ctx, AllSteps()...)
	}
	return h.Take(ctx, Steps()...)
}

// Take takes some of the steps. Each needs those before it, but for the first.
func (h *Handset) Take(ctx context.Context, steps ...Step) error {
	actions := map[Step]func(context.Context) (string, error){
		StepInitialConfig: h.fetchInitialConfig,
		StepLogin:         h.login,
		StepIdentityKeys:  h.fetchIdentityKeys,
		StepConfiguration: h.subscribeConfiguration,
		StepGroups:        h.subscribeGroups,
		StepGroupKeys:     h.subscribeGroupKeys,
		StepRegistration:  h.reportRegistration,
		StepAuthorisation: h.authorise,
		StepAffiliation:   h.affiliate,
	}
	for _, step := range steps {
		if step.Number() >= StepConfiguration.Number() {
			if err := h.registerOnce(ctx); err != nil {
				return err
			}
		}
		if err := h.do(ctx, Event{Step: step}, actions[step]); err != nil {
			return err
		}
	}
	return nil
}

// do runs one action under the timeout, and reports it as event.
func (h *Handset) do(ctx context.Context, event Event, action func(context.Context) (string, error)) error {
	limited, cancel := context.WithTimeout(ctx, h.opts.Timeout)
	defer cancel()
	start := time.Now()
	event.Detail, event.Err = action(limited)
	event.Took = time.Since(start)
	if ctx.Err() != nil {
		return ctx.Err()
	}
	if errors.Is(event.Err, context.DeadlineExceeded) {
		event.Err = fmt.Errorf("gave up after %v: %w", h.opts.Timeout, event.Err)
	}
	if h.opts.Report != nil && (event.Detail != "" || event.Err != nil) {
		h.opts.Report(event)
	}
	if event.Err != nil {
		return &StepError{event.Step, event.Err}
	}
	return nil
}

// ID returns the user's service ID, once logged in.
func (h *Handset) ID() string { return h.id }

// KeySet returns the user's identity keys, once fetched.
func (h *Handset) KeySet() *mikey.KeySet { return h.keys }

// GroupKey returns the key that the handset holds for a group.
func (h *Handset) GroupKey(group string) (mikey.Key, bool) {
	key, ok := h.groupKeys[group]
	return key, ok
}

// DropKeys frees the identity keys, whose tables are most of a handset's memory.
// Only Close may follow.
func (h *Handset) DropKeys() { h.keys, h.otherKeys = nil, nil }

// Close ends the subscriptions and the registration, and releases the handset's sockets.
func (h *Handset) Close() {
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Second)
	defer cancel()
	leaving := h.imsDialogs()
	for _, dialog := range leaving {
		_ = dialog.Unsubscribe(ctx) // one that stays behind ends with the registration
	}
	for kind, f := range h.subscriptions {
		if f != nil {
			leaving = append(leaving, f.dialog)
		}
		h.unsubscribe(ctx, subscriptionKind(kind))
	}
	if h.subscriber != nil && h.subscriber != h.opts.Subscriber {
		// Each is owed a last NOTIFY (RFC 6665 §4.1.2.3), which a closed socket would lose.
		for _, dialog := range leaving {
			for err := error(nil); err == nil; {
				_, err = dialog.Next(ctx)
			}
		}
		if h.ims.client != nil {
			_ = h.ims.client.Deregister(ctx) // one that stays behind lapses
		}
		h.subscriber.Close()
		h.subscriber, h.ims = nil, imsState{}
	}
}
