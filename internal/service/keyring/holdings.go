package keyring

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/mcxcore/mcxcore/internal/mc/keyfile"
	"github.com/mcxcore/mcxcore/internal/service"
	"github.com/mcxcore/mcxcore/internal/store"
	"github.com/mcxcore/mcxcore/sakke/kmsapi"
	"github.com/mcxcore/mcxcore/sakke/mikey"
)

const records store.Table[record] = "keyring/"

const (
	recordID = "held"
	label    = "keyring/keys"
)

// holdings is what a ring has at one moment. It is replaced, never changed.
type holdings struct {
	rootCert string        // as a document; all of sets belong to it
	root     *mikey.Domain // nil if sets is empty
	sets     map[slot]*mikey.KeySet
	partners []partner
}

type slot struct {
	uri    string
	period uint64
}

// A partner is another domain's certificate, and its keys unless it is unusable.
type partner struct {
	cert     kmsapi.Certificate
	document string
	domain   *mikey.Domain
	err      error
}

func newPartner(cert kmsapi.Certificate) partner {
	p := partner{cert: cert, document: string(cert.Marshal())}
	p.domain, p.err = cert.Domain()
	return p
}

func (p partner) usable(now time.Time) (*mikey.Domain, error) {
	if p.err == nil && !p.cert.ValidAt(now) {
		return nil, fmt.Errorf("the certificate of %s is not valid at %s", p.cert.KMSURI, now.UTC().Format(time.RFC3339))
	}
	return p.domain, p.err
}

// with returns the holdings with keys, which belong to rootCert, added. Keys of
// another certificate, and of periods far from current, are dropped.
func (h holdings) with(keys *mikey.KeySet, rootCert string, current uint64) (*holdings, error) {
	if h.rootCert != rootCert {
		h.rootCert, h.root, h.sets = rootCert, keys.Domain, map[slot]*mikey.KeySet{}
	}
	keys, err := mikey.NewKeySet(h.root, keys.URI, keys.Period, keys.Receiver.Bytes(), keys.Signer.SSK(), keys.Signer.PVT())
	if err != nil {
		return nil, err
	}
	h.sets = maps.Clone(h.sets)
	maps.DeleteFunc(h.sets, func(s slot, _ *mikey.KeySet) bool { return !adjacent(s.period, current) })
	h.sets[slot{keys.URI, keys.Period}] = keys
	return &h, nil
}

// A record is the stored form of holdings.
type record struct {
	Root     string   `json:"root,omitempty"`
	Keys     []byte   `json:"keys,omitempty"` // a sealed key file
	Partners []string `json:"partners,omitempty"`
}

func save(ctx context.Context, env *service.Env, h *holdings) error {
	rec := record{Root: h.rootCert}
	if len(h.sets) > 0 {
		file := keyfile.File{KeySets: slices.Collect(maps.Values(h.sets))}
		rec.Keys = env.Vault.Seal(label, file.Marshal())
	}
	for _, p := range h.partners {
		rec.Partners = append(rec.Partners, p.document)
	}
	return env.Store.Update(ctx, func(tx store.Tx) error { return records.Put(tx, recordID, rec) })
}

func load(ctx context.Context, env *service.Env) (*holdings, error) {
	var rec record
	err := env.Store.View(ctx, func(r store.Reader) (err error) {
		rec, _, err = records.Get(r, recordID)
		return err
	})
	if err != nil {
		return nil, err
	}
	h := new(holdings)
	for _, document := range rec.Partners {
		certs, err := kmsapi.ParseCertificates([]byte(document))
		if err != nil {
			return nil, err
		}
		h.partners = append(h.partners, newPartner(certs[0]))
	}
	if rec.Keys == nil {
		return h, nil
	}
	plain, err := env.Vault.Open(label, rec.Keys)
	if err != nil {
		return nil, err
	}
	file, err := keyfile.Parse(plain)
	if err != nil {
		return nil, err
	}
	// Keys from a KMS that the settings no longer name are of no use.
	h.root = file.Domain(env.Config.KMS.URI)
	if h.root != nil {
		h.rootCert, h.sets = rec.Root, map[slot]*mikey.KeySet{}
		for _, keys := range file.KeySets {
			h.sets[slot{keys.URI, keys.Period}] = keys
		}
	}
	return h, nil
}
