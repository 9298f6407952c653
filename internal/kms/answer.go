package kms

import (
	"context"

	"github.com/mcxcore/mcxcore/internal/store"
	"github.com/mcxcore/mcxcore/sakke/kmsapi"
	"github.com/mcxcore/mcxcore/sakke/mikey"
)

// An Answer is a response that is about to be wrapped, signed and sent.
type Answer struct {
	*kmsapi.Response
	// KeySet issues the caller's keys for any period. It may be called only if
	// the response has KeySets.
	KeySet func(period uint64) (kmsapi.KeySet, error)
	// Security wraps and signs the response, or is nil. It is this call's own
	// copy, so it may be changed in place.
	Security *kmsapi.Security
}

// IssueKeys makes the keys of any identity, with no check and no audit record.
// It serves a lab's faults.
func (s *Service) IssueKeys(ctx context.Context, uri string, period uint64) (*mikey.KeySet, error) {
	var root *master
	err := s.env.Store.View(ctx, func(r store.Reader) (err error) {
		root, err = s.master(r)
		return err
	})
	if err != nil {
		return nil, err
	}
	return mikey.IssueKeySet(root.domain, root.enc, root.auth, uri, period)
}

func (c *call) keySet(period uint64) (kmsapi.KeySet, error) {
	keys, err := mikey.IssueKeySet(c.root.domain, c.root.enc, c.root.auth, c.identity, period)
	if err != nil {
		return kmsapi.KeySet{}, err
	}
	set := kmsapi.NewKeySet(keys)
	set.CertURI = c.root.cert.CertURI
	if c.dialect.HexUserID {
		set.UserID = keys.UID().String()
	}
	return *set, nil
}
