package ims

import (
	"context"
	"slices"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/lab/sipserver"
	"github.com/mcxcore/mcxcore/internal/sipnet"
)

const (
	maxDialogs = 256 // of one binding
	// lastNotifyTime is how long a dialog outlasts its subscription.
	lastNotifyTime = time.Minute
)

// A dialog is a handset's xcap-diff subscription at the CMS or the GMS.
type dialog struct {
	Key     string    `json:"key"`
	GMS     bool      `json:"gms,omitempty"`
	Expires time.Time `json:"expires"`
	// Routes leads through another registrar to its handset.
	Routes []string `json:"routes,omitempty"`

	side sipnet.Flow // that the last SUBSCRIBE came by, if it was a side flow
	// answered is closed when the SUBSCRIBE in progress has its response. It is
	// nil if there is none.
	answered chan struct{}
}

// dialogKey identifies a dialog by its Call-ID and the handset's tag, which is
// in the given header field.
func dialogKey(r *sipserver.Request, field string) string {
	return publicID(r.Header("Call-ID") + " " + sipnet.Tag(r.Header(field)))
}

func (b *binding) dialog(key string) *dialog {
	i := slices.IndexFunc(b.Dialogs, func(d dialog) bool { return d.Key == key })
	if i < 0 {
		return nil
	}
	return &b.Dialogs[i]
}

func noDialog() error {
	return sipserver.Refuse(sip.StatusCallTransactionDoesNotExists, "RFC 6665 4.1.3", "the subscription has ended, or its handset is no longer registered")
}

// beginSubscribe finds or makes the dialog of a SUBSCRIBE, and holds its NOTIFYs
// back until that has been answered.
func (s *Service) beginSubscribe(r *sipserver.Request, b *binding, forGMS bool) (dialog, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	now, key := time.Now(), dialogKey(r, "From")
	b.Dialogs = slices.DeleteFunc(b.Dialogs, func(d dialog) bool { return now.After(d.Expires) })
	d := b.dialog(key)
	switch {
	case d == nil && r.InDialog():
		return dialog{}, noDialog()
	case d == nil && len(b.Dialogs) >= maxDialogs:
		return dialog{}, sipserver.Refuse(sip.StatusForbidden, "RFC 6665 4.2.1.1", "this handset has %d subscriptions already", maxDialogs)
	case d == nil:
		b.Dialogs = append(b.Dialogs, dialog{Key: key, Expires: now.Add(lastNotifyTime)})
		d = b.dialog(key)
	}
	if !r.InDialog() {
		d.GMS = forGMS
	}
	if !r.InDialog() && b.Auth == admin.SIPAuthPeer {
		d.Routes = sipnet.Values(r.Request, "Record-Route")
	}
	answered := make(chan struct{})
	d.side, d.answered = r.Side(), answered
	r.AfterResponse(func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		close(answered)
		d := b.dialog(key)
		if d != nil && d.answered == answered {
			d.answered = nil
		}
	})
	return *d, nil
}

// finishSubscribe stores what the core's response, which may be nil, means for a dialog.
func (s *Service) finishSubscribe(ctx context.Context, r *sipserver.Request, b *binding, d dialog, res *sip.Response) error {
	if res == nil || !res.IsSuccess() {
		if !r.InDialog() || res != nil && sipnet.EndsSubscription(res.StatusCode) {
			return s.forgetDialog(ctx, b, d.Key)
		}
		return nil
	}
	granted, _ := sipnet.ParseSeconds(sipnet.Value(res, "Expires"))
	s.mu.Lock()
	current := b.dialog(d.Key)
	if current != nil {
		current.Expires = time.Now().Add(granted + lastNotifyTime)
	}
	s.mu.Unlock()
	return s.save(ctx, b)
}

func (s *Service) forgetDialog(ctx context.Context, b *binding, key string) error {
	s.mu.Lock()
	b.Dialogs = slices.DeleteFunc(b.Dialogs, func(d dialog) bool { return d.Key == key })
	s.mu.Unlock()
	return s.save(ctx, b)
}

// awaitDialog returns the dialog of a NOTIFY, once its handset has the response
// to any SUBSCRIBE in progress.
func (s *Service) awaitDialog(ctx context.Context, bindingID, key string) (*binding, dialog, error) {
	s.mu.Lock()
	b := s.bindings.byID[bindingID]
	if b == nil || b.dialog(key) == nil {
		s.mu.Unlock()
		return nil, dialog{}, noDialog()
	}
	d := *b.dialog(key)
	s.mu.Unlock()
	if d.answered != nil {
		select {
		case <-d.answered:
		case <-ctx.Done():
		}
	}
	return b, d, ctx.Err()
}
