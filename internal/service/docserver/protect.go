package docserver

import (
	"context"
	"slices"

	"github.com/emiago/sipgo/sip"

	"github.com/mcxcore/mcxcore/internal/mc/mcsip"
	"github.com/mcxcore/mcxcore/internal/service/exchange"
	"github.com/mcxcore/mcxcore/xcap"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

// A protected dialog's state is its CSK, sealed under this label. Other dialogs
// have no state.
const cskLabel = "subscription/csk"

// readBody returns the content of a SUBSCRIBE, and the CSK if its dialog is
// protected. A dialog that has a CSK can get another, but never loses it.
func (s *Server) readBody(ctx context.Context, r *notify.Request, h mcsip.Headers) (body mcsip.Body, csk *mcsip.CSK, err error) {
	var contentType string
	if h := r.Message.ContentType(); h != nil {
		contentType = h.Value()
	}
	parts, err := mcsip.Split(contentType, r.Message.Body())
	if err != nil {
		return body, nil, err
	}
	if i := slices.IndexFunc(parts, func(p mcsip.Part) bool { return p.Type == mcsip.MIKEYType }); i >= 0 {
		csk, err = s.Keys.OpenCSK(ctx, s.options.Settings.PSI, parts[i].Body, append([]string{h.From}, h.Asserted...)...)
	} else if r.Current != nil {
		csk, err = s.dialogKey(*r.Current)
	}
	if err == nil && csk != nil {
		parts, err = csk.Unprotect(parts)
	}
	if err == nil {
		body, err = mcsip.ReadParts(exchange.Findings(ctx), parts)
	}
	return body, csk, err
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
func (s *Server) encode(_ context.Context, sub notify.Subscription, diff []byte) (contentType string, body []byte, err error) {
	csk, err := s.dialogKey(sub)
	if err != nil {
		return "", nil, err
	}
	if csk == nil {
		return notify.DiffType, diff, nil
	}
	return csk.Encode(diff)
}
