package gms

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/store"
	"github.com/mcxcore/mcxcore/xcap"
)

// claimLease is how long a claim is left to the process that holds it. It
// outlasts a round of notifications and the round that undoes them.
const claimLease = 3 * partnerTimeout

// A claim records that partners' groups may be marked as constituents of a
// temporary group that is being formed or has been torn down. It is stored
// before the first partner is notified. It is removed when the group is created
// or when the last mark is gone, so the marks can be removed after a crash.
// While it exists, the temporary group's ID is taken.
type claim struct {
	Temporary    string    `json:"temporary"`
	Constituents []string  `json:"constituents"`
	Holder       string    `json:"holder"`
	Until        time.Time `json:"until"`
}

const claims store.Table[claim] = "gms/claim/" // by temporary group ID

func (s *Service) newClaim(temporary string, constituents []string) claim {
	return claim{temporary, constituents, rand.Text(), s.env.Clock.Now().Add(claimLease)}
}

// remove deletes c, unless its lease ran out and another has taken it over.
func (c claim) remove(tx store.Tx) error {
	stored, _, err := claims.Get(tx, c.Temporary)
	if err != nil {
		return err
	}
	if stored.Holder != c.Holder {
		return &xcap.Error{Status: http.StatusServiceUnavailable, Phrase: "the partners took too long; nothing was changed"}
	}
	claims.Delete(tx, c.Temporary)
	return nil
}

// formWithPartners checks and then notifies each remote constituent, and only
// then commits form. Any failure undoes the notifications.
func (s *Service) formWithPartners(ctx context.Context, f *formation, form func(*xcap.Txn) error) error {
	if err := s.dryRun(ctx, form); err != nil {
		return err
	}
	if err := s.checkRemoteConstituents(ctx, f); err != nil {
		return err
	}
	if err := s.askPartners(ctx, f, mcdoc.RegroupCheck); err != nil {
		return forbidden("6.3.14.3.1", "%v", err)
	}
	c := s.newClaim(f.id, f.remote)
	err := s.XCAP.Update(ctx, func(t *xcap.Txn) error {
		if err := s.checkNewID(t, f.id, f.request.Caller); err != nil {
			return err
		}
		return claims.Put(t, f.id, c)
	})
	if err != nil {
		return err
	}
	if err := s.askPartners(ctx, f, mcdoc.RegroupNotification); err != nil {
		// A notification that got no answer may still take effect after its
		// removal, so the claim then stays for a second round.
		s.release(ctx, c, xcap.StatusOf(err)/100 == 4)
		return forbidden("6.3.14.3.1", "%v", err)
	}
	err = s.XCAP.Update(ctx, func(t *xcap.Txn) error {
		if err := c.remove(t); err != nil {
			return err
		}
		return form(t)
	})
	// After a failure of the store itself the commit may have happened; the
	// claim, if it is still there, tells releaseAbandoned that it did not.
	if xcap.StatusOf(err) != 0 && !errors.Is(err, store.ErrUnavailable) {
		s.release(ctx, c, true)
	}
	return err
}

func (s *Service) askPartners(ctx context.Context, f *formation, request string) error {
	ctx, cancel := context.WithTimeout(ctx, partnerTimeout)
	defer cancel()
	for _, id := range f.remote {
		client := s.clientFor(s.partnerOf(id), s.settings.PSI)
		_, err := client.Post(ctx, mcdoc.RegroupedPath(id, f.id), mcdoc.GMOPMediaType, mcdoc.GMOPRequest(request, f.element))
		if err != nil {
			return fmt.Errorf("the GMS of %s did not accept the %s: %w", id, request, err)
		}
	}
	return nil
}

// release removes the marks of c at the partners and, if final, c itself. What
// it cannot do now is left to releaseAbandoned.
func (s *Service) release(ctx context.Context, c claim, final bool) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), partnerTimeout)
	defer cancel()
	// All at once, so that a silent partner does not use up the others' time.
	results := make(chan error)
	for _, id := range c.Constituents {
		go func() { results <- s.unmark(ctx, id, c.Temporary) }()
	}
	var err error
	for range c.Constituents {
		err = errors.Join(err, <-results)
	}
	if err == nil && final {
		err = s.env.Store.Update(ctx, c.remove)
	}
	if err != nil {
		s.env.Log.Warn("a partner's group may still be regrouped; its release will be tried again", "temporary", c.Temporary, "error", err)
	}
}

func (s *Service) unmark(ctx context.Context, constituent, temporary string) error {
	p := s.partnerOf(constituent)
	if p == nil {
		return nil // no longer a partner
	}
	_, err := s.clientFor(p, s.settings.PSI).Delete(ctx, mcdoc.RegroupedPath(constituent, temporary), xcap.Precondition{})
	if err != nil && xcap.StatusOf(err) != http.StatusNotFound {
		return fmt.Errorf("%s: %w", constituent, err)
	}
	return nil
}

// releaseAbandoned takes over the claims whose lease has run out.
func (s *Service) releaseAbandoned(ctx context.Context) error {
	var lapsed []claim
	err := s.env.Store.View(ctx, func(r store.Reader) error {
		return claims.Each(r, "", func(_ string, c claim) bool {
			// A lease too far ahead was given before the clock was set back.
			left := c.Until.Sub(s.env.Clock.Now())
			if left <= 0 || left > 2*claimLease {
				lapsed = append(lapsed, c)
			}
			return true
		})
	})
	for _, old := range lapsed {
		c := s.newClaim(old.Temporary, old.Constituents)
		taken := s.env.Store.Update(ctx, func(tx store.Tx) error {
			if err := old.remove(tx); err != nil {
				return err
			}
			return claims.Put(tx, c.Temporary, c)
		})
		if taken == nil {
			s.release(ctx, c, true)
		} else if xcap.StatusOf(taken) == 0 {
			err = taken
		}
	}
	return err
}
