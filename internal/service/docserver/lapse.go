package docserver

import (
	"context"
	"slices"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcxcore/mcxcore/internal/service/auth"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

// lapseInterval is how long a dialog that does not refresh may outlive its
// session. A revocation or a change of keys is acted on at once.
const lapseInterval = 5 * time.Minute

// checkDialogsSoon asks for a pass of endLapsedDialogs.
func (s *Server) checkDialogsSoon() {
	select {
	case s.checkDue <- struct{}{}:
	default: // a pass is already due
	}
}

// endLapsedDialogs ends the subscriptions of callers who would not be admitted
// any more: see [auth.Guard.Lapsed]. It returns when ctx ends.
func (s *Server) endLapsedDialogs(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-s.checkDue:
		}
		for batch := range slices.Chunk(s.Notifier.Subscriptions(""), auth.MaxLogins) {
			callers := make([]*auth.Caller, len(batch))
			for i, sub := range batch {
				callers[i], _ = s.storedCaller(sub.Caller) // track has ended one that is damaged
			}
			for i, lapsed := range s.Guard.Lapsed(ctx, callers...) {
				if lapsed {
					s.Notifier.End(batch[i].ID, notify.Rejected)
				}
			}
		}
	}
}

// endIfWithdrawn does not wait for the IdMS.
func (s *Server) endIfWithdrawn(sub notify.Subscription) {
	who, err := s.storedCaller(sub.Caller)
	if err != nil || s.Guard.Withdrawn(who) {
		s.Notifier.End(sub.ID, notify.Rejected)
	}
}

// checkRefresh decides whether a refresh without a token may go on as the caller
// that the dialog was opened by. entries is its list, or nil.
func (s *Server) checkRefresh(ctx context.Context, dialog *notify.Subscription, entries []string) error {
	who, err := s.storedCaller(dialog.Caller)
	if err != nil || s.Guard.Lapsed(ctx, who)[0] {
		s.Notifier.End(dialog.ID, notify.Rejected)
		text := "the login that this subscription was made under has ended; subscribe anew with a current token"
		return &notify.Error{Status: sip.StatusForbidden, Rule: subscribeRule, Text: text}
	}
	// A server has no session that could vouch for a token whose key has leaked.
	if who.Server != "" && s.Guard.KeyGone(who) && !containsAll(dialog.Entries, entries) {
		text := "the key that signed this subscription's token is no longer in use; send a current token to add to the list"
		return &notify.Error{Status: sip.StatusForbidden, Rule: subscribeRule, Text: text}
	}
	return nil
}

func containsAll(list, items []string) bool {
	sorted := slices.Sorted(slices.Values(list))
	return !slices.ContainsFunc(items, func(item string) bool {
		_, found := slices.BinarySearch(sorted, item)
		return !found
	})
}
