// Package keytool is what mcx keys does: it fetches and checks key sets, and
// administers the KMS.
package keytool

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/config/endpoints"
)

// A party is a user or a server, and the identity of theirs that is meant.
type party struct {
	uri        string
	identities []string // all that their token has
	token      admin.TokenRequest
}

// resolve finds who is meant by a login, a server's client ID or a URI.
func resolve(ctx context.Context, core *admin.Client, who string) (party, error) {
	if p, ok := ownService(core.Endpoints, who); ok {
		return p, nil
	}
	account, err := core.Account(ctx, who)
	if err == nil {
		ids := account.IDs().All()
		if len(ids) == 0 {
			return party{}, fmt.Errorf("%s has no MC service ID, and so no keys", who)
		}
		return party{ids[0], ids, admin.TokenRequest{Login: account.Login}}, nil
	}
	if !admin.IsNotFound(err) {
		return party{}, err
	}
	page, err := core.Accounts(ctx, admin.AccountQuery{ID: who})
	if err != nil {
		return party{}, err
	}
	if len(page.Accounts) > 0 {
		return party{who, page.Accounts[0].IDs().All(), admin.TokenRequest{Login: page.Accounts[0].Login}}, nil
	}
	return resolveServer(ctx, core, who)
}

func ownService(e endpoints.Endpoints, who string) (party, bool) {
	switch who {
	case e.CMS.PSI:
		return party{who, nil, admin.TokenRequest{Server: e.CMS.PSI}}, true
	case e.GMS.PSI, e.GMS.Signer:
		return party{who, []string{e.GMS.PSI, e.GMS.Signer}, admin.TokenRequest{Server: e.GMS.PSI}}, true
	}
	return party{}, false
}

func resolveServer(ctx context.Context, core *admin.Client, who string) (party, error) {
	servers, err := core.Servers(ctx)
	if err != nil {
		return party{}, err
	}
	for _, s := range servers {
		identities := append([]string{s.ID}, s.Identities...)
		if slices.Contains(identities, who) {
			return party{who, identities, admin.TokenRequest{Server: s.ID}}, nil
		}
		if s.ClientID == who {
			return party{s.ID, identities, admin.TokenRequest{Server: s.ID}}, nil
		}
	}
	return party{}, fmt.Errorf("%q is not the login or ID of a user or server in this core", who)
}

// Identity returns the URI that who stands for. A URI stands for itself, even
// if the IdMS does not know it: it may come from another provider.
func Identity(ctx context.Context, core *admin.Client, who string) (string, error) {
	if strings.Contains(who, ":") {
		return who, nil
	}
	p, err := resolve(ctx, core, who)
	return p.uri, err
}

// A SharedKey is a TrK or InK on a command line: ID:HEX.
type SharedKey admin.SharedKey

// UnmarshalText reads the identifier, in decimal or after 0x, and the key.
func (k *SharedKey) UnmarshalText(text []byte) error {
	id, key, found := strings.Cut(string(text), ":")
	base, digits := 10, id
	if rest, ok := strings.CutPrefix(id, "0x"); ok {
		base, digits = 16, rest
	}
	n, err := strconv.ParseUint(digits, base, 32)
	if !found || err != nil {
		return errors.New("expected a 32-bit ID, a colon and 64 hex digits")
	}
	*k = SharedKey{ID: uint32(n), Key: key}
	return nil
}

// A Time is a moment on a command line: a date, an RFC 3339 time, or a distance
// from now such as +720h.
type Time struct {
	at     time.Time
	offset time.Duration
}

// UnmarshalText reads any of the three forms.
func (t *Time) UnmarshalText(text []byte) (err error) {
	*t = Time{}
	t.offset, err = time.ParseDuration(string(text))
	if err == nil {
		return nil
	}
	for _, layout := range []string{time.RFC3339, time.DateOnly} {
		t.at, err = time.Parse(layout, string(text))
		if err == nil {
			return nil
		}
	}
	return fmt.Errorf("%q is not like 2026-01-31, 2026-01-31T12:00:00Z or +720h", text)
}

// At returns the Time of a given moment.
func At(t time.Time) Time { return Time{at: t} }

// Resolve gives the zero time for now itself, which a KMS need not be told.
func (t Time) Resolve(now time.Time) time.Time {
	if t.offset != 0 {
		return now.Add(t.offset)
	}
	return t.at
}
