package notify

import "github.com/emiago/sipgo/sip"

// maxAccountBytes bounds the text that one caller's subscriptions make the
// notifier keep and store: their lists and their dialogs' header fields.
const maxAccountBytes = 4 << 20

func sizeOf(t *terms, entries []*entry) int {
	size := t.headerSize() + len(t.Origin)
	for _, e := range entries {
		size += len(e.uri)
	}
	return size
}

// reserve checks the limits. A new subscription takes its place at once, so
// that concurrent requests cannot all pass.
func (t *transaction) reserve(next terms, entries []*entry) error {
	n, s := t.n, t.sub
	size := sizeOf(&next, entries)
	n.mu.Lock()
	defer n.mu.Unlock()
	switch {
	case t.initial && len(n.subs) >= n.cfg.MaxSubscriptions:
		return unavailable("the server holds as many subscriptions as it can")
	case t.initial && next.Caller.ID == "" && next.Origin != "" && 2*n.anonymous >= n.cfg.MaxSubscriptions:
		// An origin may be made up, and must not crowd out those who have logged in.
		return unavailable("the server holds as many anonymous subscriptions as it can")
	}
	if next.account() != "" && !next.Unlimited {
		if err := t.checkAccount(next.account(), size); err != nil {
			return err
		}
	}
	s.size = size
	if t.initial {
		n.settle(s, next, nil)
		t.hold()
	}
	return nil
}

// checkAccount refuses a subscription of that size for which the account has no
// room. n.mu is held.
func (t *transaction) checkAccount(account string, size int) error {
	n, s := t.n, t.sub
	var others []*subscription
	total := size
	for other := range n.byCaller.owners(hashName(account)) {
		if other != s && other.ending == "" && other.account() == account {
			others, total = append(others, other), total+other.size
		}
	}
	joins := t.initial || account != s.account()
	switch {
	case joins && len(others) >= n.cfg.MaxPerCaller:
		n.probe(others)
		return refuse(sip.StatusForbidden, "", "%s already has %d subscriptions, which is the limit", account, len(others))
	case size > s.size && total > max(maxAccountBytes, 2*n.cfg.MaxMessage, 4096*n.cfg.MaxPerCaller):
		n.probe(others)
		return refuse(sip.StatusForbidden, "", "the subscriptions of %s would hold %d bytes, which is over the limit; use shorter lists", account, total)
	}
	return nil
}

// probe sends each subscription its state, once, so that those which a
// restarted client left behind fail and stop counting against it.
func (n *Notifier) probe(subs []*subscription) {
	for _, s := range subs {
		if !s.probed {
			s.probed, s.full = true, true
			n.wake(s)
		}
	}
}
