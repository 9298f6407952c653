package gms

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"

	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/store"
	"github.com/mcxcore/mcxcore/sakke/mikey"
)

// Every replica subscribes to the keys of a partner's temporary group and stores
// what it is sent. Nothing in a NOTIFY says whether it is older than one that
// another replica got, so the order is kept by compare-and-swap: a replica
// replaces only keys that it knows to precede its NOTIFY. Those are the keys
// stored before it subscribed, and those of its own previous NOTIFY.

// An adoption identifies the keys that are stored for a partner's group.
type adoption struct {
	Version string `json:"version"` // random, and new whenever Keys changes
	Keys    string `json:"keys"`    // their IDs and activation times
}

const adoptions store.Table[adoption] = "gms/adopted/" // by temporary group ID

// errOvertaken means that another replica has stored keys which may be newer
// than those of a NOTIFY. A new subscription settles which are current.
var errOvertaken = errors.New("another replica has stored other keys")

// A keyFollower stores the keys that arrive on one subscription.
type keyFollower struct {
	*Service
	from *route
	seen adoption // no newer than the next NOTIFY
}

// newKeyFollower must be called before the SUBSCRIBE is sent.
func (s *Service) newKeyFollower(ctx context.Context, from *route) (*keyFollower, error) {
	f := &keyFollower{Service: s, from: from}
	err := s.env.Store.View(ctx, func(r store.Reader) (err error) {
		f.seen, _, err = adoptions.Get(r, from.group)
		return err
	})
	return f, err
}

func (f *keyFollower) update(ctx context.Context, state remoteState) error {
	if !state.hasKeys {
		return nil // the stored keys stay until the tear-down
	}
	chain, err := f.open(ctx, state.payloads)
	if err != nil {
		return err
	}
	return f.adopt(ctx, chain)
}

// adopt stores chain, or returns errOvertaken.
func (f *keyFollower) adopt(ctx context.Context, chain keyChain) error {
	group := f.from.group
	next := adoption{Version: rand.Text()}
	for _, k := range chain {
		next.Keys += fmt.Sprintf("%s@%d ", k.ID, k.Activation.Unix())
	}
	err := f.env.Store.Update(ctx, func(tx store.Tx) error {
		stored, found, err := adoptions.Get(tx, group)
		switch {
		case err != nil:
			return err
		case tx.Get(string(joined)+group) == nil: // torn down meanwhile
			next = stored
			return nil
		case found && stored.Keys == next.Keys:
			next = stored
			return nil
		case stored != f.seen:
			return errOvertaken
		case len(chain) == 0:
			groupKeys.Delete(tx, group)
			return adoptions.Put(tx, group, next)
		}
		return errors.Join(groupKeys.Put(tx, group, chain), adoptions.Put(tx, group, next))
	})
	if err == nil {
		f.seen = next
	}
	return err
}

// open decrypts the partner's messages and seals their keys for the store.
func (f *keyFollower) open(ctx context.Context, payloads []mcdoc.GKTP) (keyChain, error) {
	var chain keyChain
	for _, p := range payloads {
		key, err := f.openMessage(ctx, p.Message)
		if err != nil {
			return nil, fmt.Errorf("key %s: %w", p.ID, err)
		}
		chain = append(chain, f.seal(f.from.group, key, reasonPartner, p.Activation))
	}
	slices.SortStableFunc(chain, func(a, b sealedKey) int { return a.Activation.Compare(b.Activation) })
	return chain, nil
}

func (f *keyFollower) openMessage(ctx context.Context, message []byte) (mikey.Key, error) {
	m, err := mikey.Parse(message)
	if err != nil {
		return mikey.Key{}, err
	}
	from := mikey.Party{URI: f.from.partner.SignerURI()}
	from.Domain, err = f.Keys.Domain(m.Initiator.KMSURI)
	if err != nil {
		return mikey.Key{}, fmt.Errorf("import the certificate of the partner's KMS: %w", err)
	}
	own, err := f.Keys.Fetch(ctx, f.settings.PSI, m.Time)
	if err != nil {
		return mikey.Key{}, err
	}
	opened, err := m.Open(own, from)
	if errors.Is(err, mikey.ErrRecipient) || errors.Is(err, mikey.ErrDecapsulation) {
		err = fmt.Errorf("has the partner imported the certificate of our KMS? %w", err)
	}
	if err != nil {
		return mikey.Key{}, err
	}
	return opened.Key, nil
}
