package ue

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/mcxcore/mcxcore/internal/config/endpoints"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/sakke/kmsapi"
	"github.com/mcxcore/mcxcore/sakke/mikey"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

func (h *Handset) fetchIdentityKeys(ctx context.Context) (string, error) {
	if err := h.provision(ctx, time.Time{}); err != nil {
		return "", err
	}
	how := "init and keyprov"
	if h.opts.Security != nil {
		how += " under the transport key"
	}
	return fmt.Sprintf("KMS %s; RSK, SSK and PVT are valid for period %d", how, h.keys.Period), nil
}

// provision replaces the handset's keys with those for a time, or for now.
func (h *Handset) provision(ctx context.Context, at time.Time) error {
	keys, err := h.fetchKeys(ctx, h.id, at)
	if err == nil {
		h.keys, h.otherKeys = keys, nil
	}
	return err
}

// fetchKeys asks for the KMS's certificate, and the keys of one of the user's IDs.
func (h *Handset) fetchKeys(ctx context.Context, id string, at time.Time) (*mikey.KeySet, error) {
	kms := &kmsapi.Client{
		URL: h.opts.Endpoints.KMS.URL, KMSURI: h.opts.Endpoints.KMS.URI, UserURI: h.id,
		HTTPClient: h.http, Token: h.accessToken, Now: h.clock.Now,
		Security: h.opts.Security, Renewed: func(s kmsapi.Security) { h.opts.Security = &s },
	}
	// The library refuses a stale answer only if it is signed.
	var stale error
	kms.Report = func(_, text string) {
		if strings.Contains(text, "answer's Time") {
			stale = errors.New(text + ", so it may be a replay")
		}
	}
	keys, err := kms.KeySet(ctx, id, at)
	if err != nil || stale != nil {
		return nil, cmp.Or(err, stale)
	}
	return keys, nil
}

// keysAt returns the user's keys for the period that holds a time. They replace
// the handset's own only if that is the present period.
func (h *Handset) keysAt(ctx context.Context, at time.Time) (*mikey.KeySet, error) {
	for _, held := range []*mikey.KeySet{h.keys, h.otherKeys} {
		if held != nil && held.Domain.PeriodAt(at) == held.Period {
			return held, nil
		}
	}
	keys, err := h.fetchKeys(ctx, h.id, at)
	if err != nil {
		return nil, fmt.Errorf("fetching identity keys for the message's period: %w", err)
	}
	if keys.Domain.PeriodAt(h.clock.Now()) == keys.Period {
		h.keys = keys
	} else {
		h.otherKeys = keys
	}
	return keys, nil
}

// keysFor returns the keys of the ID that m is addressed to. A group's key goes
// to the ID under which the group lists the user, which may be another service's.
func (h *Handset) keysFor(ctx context.Context, m *mikey.Message) (*mikey.KeySet, error) {
	own, err := h.keysAt(ctx, m.Time)
	if err != nil {
		return nil, err
	}
	ids, err := h.serviceIDs()
	for _, id := range ids.All() {
		if id != h.id && (m.Responder.URI == id || m.Responder.UID == own.Domain.UID(id, own.Period)) {
			return h.fetchKeys(ctx, id, m.Time)
		}
	}
	return own, err
}

func (h *Handset) keyEntries() []string {
	var entries []string
	for _, group := range h.protectedGroups() {
		entries = append(entries, mcdoc.GKTPEntry(group))
	}
	return entries
}

func (h *Handset) subscribeGroupKeys(ctx context.Context) (string, error) {
	clear(h.groupKeys)
	groups := h.protectedGroups()
	if len(groups) == 0 {
		h.unsubscribe(ctx, keySubscription)
		return "the handset is in no encrypted group", nil
	}
	diff, err := h.subscribe(ctx, keySubscription, h.keyEntries())
	// A GMS that still waits for its own keys sends a group's in a later NOTIFY.
	for err == nil {
		if _, err := h.takeGroupKeys(ctx, diff); err != nil {
			return "", err
		}
		missing := slices.DeleteFunc(slices.Clone(groups), func(g string) bool { _, held := h.groupKeys[g]; return held })
		if len(missing) == 0 {
			return h.subscribeText("GKTP") + "I_MESSAGE verified and opened; holds " + h.describeKeys(groups), nil
		}
		diff, err = h.subscriptions[keySubscription].next(ctx)
		if errors.Is(err, context.DeadlineExceeded) {
			err = fmt.Errorf("the NOTIFY came without a key for %s, and none followed", list(missing))
		} else if err != nil {
			err = fmt.Errorf("the NOTIFY came without a key for %s, and then %w", list(missing), err)
		}
	}
	return "", err
}

// takeGroupKeys opens the I_MESSAGEs in a NOTIFY.
func (h *Handset) takeGroupKeys(ctx context.Context, diff notify.Diff) (string, error) {
	var opened []string
	for _, node := range diff.Nodes {
		groups := h.protectedGroups()
		i := slices.IndexFunc(groups, func(g string) bool { return mcdoc.GKTPEntry(g) == node.Sel })
		if i < 0 {
			continue
		}
		if !node.Exists {
			delete(h.groupKeys, groups[i])
			continue
		}
		keys, err := h.openGKTPs(ctx, groups[i], node.Content)
		if err != nil {
			return "", fmt.Errorf("the key of %s: %w", groups[i], err)
		}
		maps.Copy(h.groupKeys, keys)
		opened = append(opened, slices.Sorted(maps.Keys(keys))...)
	}
	if len(opened) == 0 {
		return "", nil
	}
	return "NOTIFY, I_MESSAGE verified and opened; holds " + h.describeKeys(opened), nil
}

// openGKTPs returns the keys in force of a group, and of the temporary groups
// that it is regrouped into: for each, the last to have been activated.
func (h *Handset) openGKTPs(ctx context.Context, group string, element []byte) (map[string]mikey.Key, error) {
	payloads, err := mcdoc.ReadGKTPs(element)
	if err != nil {
		return nil, err
	}
	slices.SortStableFunc(payloads, func(a, b mcdoc.GKTP) int { return a.Activation.Compare(b.Activation) })
	keys := map[string]mikey.Key{}
	for _, p := range payloads {
		key, err := h.open(ctx, p.Message)
		if err != nil {
			return nil, err
		}
		owner := cmp.Or(p.TemporaryGroup, group)
		if _, held := keys[owner]; !held || !p.Activation.After(h.clock.Now()) {
			keys[owner] = key
		}
	}
	return keys, nil
}

func (h *Handset) open(ctx context.Context, message []byte) (mikey.Key, error) {
	m, err := mikey.Parse(message)
	if err != nil {
		return mikey.Key{}, err
	}
	keys, err := h.keysFor(ctx, m)
	if err != nil {
		return mikey.Key{}, err
	}
	opened, err := m.Open(keys, GroupKeySigner(h.opts.Endpoints.GMS, m))
	if err != nil {
		return mikey.Key{}, err
	}
	return opened.Key, nil
}

// GroupKeySigner returns who must have signed a group key's message. Some dialects
// have the GMS sign as its PSI, or as another URI below its XCAP root.
func GroupKeySigner(gms endpoints.XCAP, m *mikey.Message) mikey.Party {
	named := m.Initiator.URI
	own := func(uri string) bool { return uri == gms.PSI || strings.HasPrefix(uri, gms.Root+"/") }
	if named != "" && own(named) && own(gms.Signer) {
		return mikey.Party{URI: named}
	}
	return mikey.Party{URI: gms.Signer}
}

func (h *Handset) describeKeys(groups []string) string {
	described := make([]string, len(groups))
	for i, group := range groups {
		described[i] = fmt.Sprintf("GMK %s of %s", h.groupKeys[group].ID, group)
	}
	return list(described)
}
