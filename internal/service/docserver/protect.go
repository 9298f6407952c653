package docserver

import (
	"context"
	"errors"
	"slices"

	"github.com/emiago/sipgo/sip"

	"github.com/mcxcore/mcxcore/internal/mc/mcsip"
	"github.com/mcxcore/mcxcore/internal/service/exchange"
	"github.com/mcxcore/mcxcore/internal/service/keyring"
	"github.com/mcxcore/mcxcore/internal/sipnet"
	"github.com/mcxcore/mcxcore/oidc"
	"github.com/mcxcore/mcxcore/xcap"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

// A protected dialog's state is its CSK, sealed under this label. Other dialogs
// have no state.
const cskLabel = "subscription/csk"

// readBody returns the content of a SUBSCRIBE, and the CSK if its dialog is
// protected.
func (s *Server) readBody(ctx context.Context, r *notify.Request, h mcsip.Headers) (body mcsip.Body, csk *mcsip.CSK, err error) {
	parts, err := mcsip.Split(sipnet.Value(r.Message, "Content-Type"), r.Message.Body())
	if err == nil {
		csk, err = s.requestKey(ctx, r, h, parts)
	}
	if err == nil && csk != nil {
		parts, err = csk.Unprotect(parts)
	}
	if err == nil {
		body, err = mcsip.ReadParts(exchange.Findings(ctx), parts)
	}
	return body, csk, err
}

// requestKey returns the CSK that a SUBSCRIBE brings, or else that of its
// dialog, or nil. A dialog that has a CSK can get another, but never loses it.
func (s *Server) requestKey(ctx context.Context, r *notify.Request, h mcsip.Headers, parts []mcsip.Part) (csk *mcsip.CSK, err error) {
	if r.Current != nil {
		csk, err = s.dialogKey(*r.Current)
		if err != nil {
			return nil, err
		}
	}
	// A client that has signed once must go on signing, or anybody on the path
	// could change its list.
	hasSigned := mcsip.Signed(parts) || csk != nil && !csk.SignatureOptional
	upload := slices.IndexFunc(parts, func(p mcsip.Part) bool { return p.Type == mcsip.MIKEYType })
	switch {
	case upload >= 0:
		csk, err = s.Keys.OpenCSK(ctx, s.cskRecipients, parts[upload].Body, possibleSenders(r, h, parts)...)
	case csk != nil:
		err = csk.CheckExpiry(s.env.Clock.Now())
	}
	if revoked, ok := errors.AsType[*keyring.RevokedError](err); ok {
		s.endDialogsUnder(revoked.CSK, r.Current)
	}
	if err != nil || csk == nil {
		return nil, err
	}
	csk.SignatureOptional = !hasSigned && !s.env.Config.SignallingProtection
	return csk, nil
}

// cskRecipients yields the identities to which a CSK may be addressed.
func (s *Server) cskRecipients(yield func(string) bool) {
	if yield(s.options.Settings.PSI) {
		slices.Values(s.Guard.SharedIdentities())(yield)
	}
}

// possibleSenders lists the IDs that a hidden sender may have. None of them is
// verified here: the I_MESSAGE's signature proves which it is, and
// protectedState holds that against the token.
func possibleSenders(r *notify.Request, h mcsip.Headers, parts []mcsip.Part) []string {
	const mostAsserted = 4
	info := mcsip.ReadClear(parts)
	ids := append([]string{h.From, info.CallingUser, info.RequestURI}, h.Asserted[:min(len(h.Asserted), mostAsserted)]...)
	if claims, err := oidc.ParseUnverified(info.Token); err == nil {
		ids = append(append(ids, claims.IDs.All()...), claims.Subject)
	}
	if r.Current != nil {
		ids = append(append(ids, r.Current.Caller.ID), r.Current.Caller.Aliases...)
	}
	return ids
}

// endDialogsUnder ends the dialogs that use a key which its user has revoked.
// current, which may be nil, is the dialog in which that was said.
func (s *Server) endDialogsUnder(revoked *mcsip.CSK, current *notify.Subscription) {
	dialogs := s.Notifier.Subscriptions(revoked.User)
	if current != nil {
		dialogs = append(dialogs, *current)
	}
	for _, sub := range dialogs {
		csk, _ := s.dialogKey(sub) // a key that cannot be read protects no NOTIFY
		if csk != nil && csk.ID == revoked.ID && csk.User == revoked.User {
			s.Notifier.End(sub.ID, notify.Deactivated)
		}
	}
}

// protectedState returns the state of a dialog under csk, which may be nil.
func (s *Server) protectedState(csk *mcsip.CSK, caller xcap.Caller) ([]byte, error) {
	if csk == nil {
		return nil, nil
	}
	if !caller.Owns(csk.User) {
		text := "the CSK is from " + csk.User + ", who is not the subscriber that the token names"
		return nil, &notify.Error{Status: sip.StatusForbidden, Rule: subscribeRule, Text: text}
	}
	return s.vault.Seal(cskLabel, csk.Bytes()), nil
}

// dialogKey returns a dialog's CSK, or nil.
func (s *Server) dialogKey(sub notify.Subscription) (*mcsip.CSK, error) {
	if len(sub.State) == 0 {
		return nil, nil
	}
	plain, err := s.vault.Open(cskLabel, sub.State)
	if err != nil {
		return nil, err
	}
	return mcsip.ParseCSK(plain)
}

// encode protects every NOTIFY of a dialog that has a CSK (TS 24.484 6.3.13.3).
// Nothing is sent under an expired key: the subscriber is told to start anew.
func (s *Server) encode(_ context.Context, sub notify.Subscription, diff []byte) (contentType string, body []byte, err error) {
	csk, err := s.dialogKey(sub)
	if err != nil {
		return "", nil, err
	}
	if csk == nil {
		return notify.DiffType, diff, nil
	}
	if err := csk.CheckExpiry(s.env.Clock.Now()); err != nil {
		s.Notifier.End(sub.ID, notify.Deactivated)
		return "", nil, err
	}
	return csk.Encode(diff)
}
