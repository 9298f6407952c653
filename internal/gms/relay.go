package gms

import (
	"context"
	"net/http"
	"net/url"
	"strings"

	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/xcap"
)

// A subscription to a partner's group is served like any other, from documents
// generated out of what the partner says on an onward subscription.

// relayed returns what the partner last said to r's subscriber. The route is
// nil unless r is a subscription to a partner's group.
func (s *Service) relayed(t *xcap.Txn, r *xcap.Request) (*route, remoteState, error) {
	to, err := s.routeFor(t, r)
	if to == nil || r.Method != xcap.MethodSubscribe {
		return nil, remoteState{}, err
	}
	h, err := s.onward.state(link{route: *to, keys: r.Key.AUID == mcdoc.GKTPAUID, caller: r.Caller.ID})
	if h != nil {
		return to, *h, nil
	}
	if err == nil {
		// Not "absent": a subscription that outlived a restart would be told of a removal.
		err = &xcap.Error{Status: http.StatusServiceUnavailable, Phrase: "the GMS of " + to.group + " has not answered yet"}
	}
	return to, remoteState{}, err
}

func (s *Service) authorizeRelayed(t *xcap.Txn, r *xcap.Request) error {
	to, h, err := s.relayed(t, r)
	if h.refused {
		return forbidden("6.3.13.3.3", "the GMS of %s refuses %s", to.group, to.sender)
	}
	return err
}

// relayedGroup bears the partner's ETag, which is what a forwarded GET returns.
func (s *Service) relayedGroup(t *xcap.Txn, r *xcap.Request) (*xcap.Generated, error) {
	to, h, err := s.relayed(t, r)
	if h.etag == "" {
		return nil, err
	}
	return &xcap.Generated{ETag: h.etag, Render: func(ctx context.Context) ([]byte, error) {
		ctx, cancel := context.WithTimeout(ctx, partnerTimeout)
		defer cancel()
		answer, err := s.clientFor(to.partner, to.sender).Get(ctx, mcdoc.GroupPath(to.group), xcap.Precondition{})
		if err != nil {
			return nil, err
		}
		return answer.Body, nil
	}}, nil
}

// relayedKeys passes on messages that the partner encrypted to the subscriber.
func (s *Service) relayedKeys(t *xcap.Txn, r *xcap.Request) (*xcap.Generated, error) {
	to, h, err := s.relayed(t, r)
	if !h.hasKeys {
		return nil, err
	}
	return &xcap.Generated{Body: mcdoc.MarshalGKTPDocument(to.group, h.payloads)}, nil
}

// mentions reports whether a subscription's entry has the group ID in it.
func mentions(entry, group string) bool {
	plain, err := url.PathUnescape(entry)
	return err == nil && strings.Contains(plain, group)
}
