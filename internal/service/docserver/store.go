package docserver

import (
	"context"
	"errors"
	"net/http"

	"github.com/mcxcore/mcxcore/internal/store"
	"github.com/mcxcore/mcxcore/xcap"
)

// engineStore is a service's store under the engine's own interface.
type engineStore struct{ store.Store }

func (s engineStore) View(ctx context.Context, fn func(xcap.Reader) error) error {
	return s.Store.View(ctx, func(r store.Reader) error { return fn(r) })
}

func (s engineStore) Update(ctx context.Context, fn func(xcap.Tx) error) error {
	err := s.Store.Update(ctx, func(tx store.Tx) error { return fn(tx) })
	if errors.Is(err, store.ErrKeyLength) { // the sender's doing, not an outage
		return &xcap.Error{Status: http.StatusConflict, Condition: xcap.ConstraintFailure, Phrase: "an identifier is too long to store"}
	}
	return err
}
