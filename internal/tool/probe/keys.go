package probe

import (
	"bytes"
	"context"
	"crypto/subtle"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"time"

	"github.com/mcxcore/mcxcore/internal/lab/proxy"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/mc/mcsip"
	"github.com/mcxcore/mcxcore/sakke/kmsapi"
	"github.com/mcxcore/mcxcore/sakke/mikey"
)

// A route is the way that requests take to the KMS.
type route func(*run) (*http.Client, error)

func direct(t *run) (*http.Client, error) { return t.http, nil }

func proxied(t *run) (*http.Client, error) {
	if t.at.Proxy == "" {
		return nil, skip(`the endpoints name no "proxy"`)
	}
	address, err := url.Parse(t.at.Proxy)
	if err != nil {
		return nil, fmt.Errorf("the proxy: %w", err)
	}
	var through http.RoundTripper = &proxy.Transport{Proxy: address, Next: t.http.Transport}
	if t.opts.Admin != nil {
		through = optionalProxy{through}
	}
	return &http.Client{Transport: through}, nil
}

// An optionalProxy skips the case if nothing listens. Our own endpoints always
// name a proxy, but beside separate services it need not run.
type optionalProxy struct{ http.RoundTripper }

func (p optionalProxy) RoundTrip(req *http.Request) (*http.Response, error) {
	resp, err := p.RoundTripper.RoundTrip(req)
	if address, ok := unanswered(err); ok {
		return nil, skip("the HTTP proxy is not running at " + address + "; mcx proxy starts it")
	}
	return resp, err
}

func (t *run) kms(p *account, client *http.Client) *kmsapi.Client {
	return &kmsapi.Client{
		URL: t.at.KMS.URL, KMSURI: t.at.KMS.URI, UserURI: p.id,
		HTTPClient: client, Token: p.bearer(), Security: p.security, Now: t.clock.Now,
	}
}

// initKMS takes the step of init. It stops at a new transport key, since using
// that would retire the one which its owner holds.
func (t *run) initKMS(ctx context.Context, p *account, kms *kmsapi.Client) error {
	t.step("init as %s", p.name)
	if kms.KMSURI == "" && (kms.Security != nil || kms.Envelope) {
		return skip(`the endpoints give the KMS no "uri", which a KmsRequest has to name`)
	}
	renewed := false
	kms.Renewed = func(kmsapi.Security) { renewed = true }
	if _, err := kms.Init(ctx); err != nil {
		return err
	}
	if renewed {
		return skip("the KMS offers " + p.name + " a new transport key, and the probe leaves taking it up to its owner")
	}
	return nil
}

// keysOf takes the steps of fetching an account's keys for a time.
func (t *run) keysOf(ctx context.Context, p *account, at time.Time) (*mikey.KeySet, error) {
	kms := t.kms(p, t.http)
	if err := t.initKMS(ctx, p, kms); err != nil {
		return nil, err
	}
	t.step("keyprov for %s", p.id)
	return kms.KeySet(ctx, p.id, at)
}

// download returns the procedure of TS 103 564 7.10.1 to 7.10.6.
func download(who selector, via route) procedure {
	return func(t *run, ctx context.Context) (string, error) {
		client, err := via(t)
		if err != nil {
			return "", err
		}
		p, err := t.as(ctx, who)
		if err != nil {
			return "", err
		}
		kms := t.kms(p, client)
		kms.Envelope = true
		if err := t.initKMS(ctx, p, kms); err != nil {
			return "", err
		}
		var keys *mikey.KeySet
		for _, id := range append([]string{p.id}, p.further...) {
			t.step("keyprov for %s", id)
			keys, err = kms.KeySet(ctx, id, time.Time{})
			if err != nil {
				return "", err
			}
		}
		if p.security == nil {
			return "", skip("unsigned init and keyprov work, but to sign them " + p.name + " needs a transport_key in the roster")
		}
		return fmt.Sprintf("signed init and keyprov give %s valid keys for period %d", p.name, keys.Period), nil
	}
}

// transfer returns a procedure in which one account sends another a new key, each
// with keys from the KMS.
func transfer(purpose mikey.Purpose, from, to selector) procedure {
	return func(t *run, ctx context.Context) (string, error) {
		var sets [2]*mikey.KeySet
		now := t.clock.Now()
		for i, who := range []selector{from, to} {
			p, err := t.as(ctx, who)
			if err != nil {
				return "", err
			}
			sets[i], err = t.keysOf(ctx, p, now)
			if err != nil {
				return "", err
			}
		}
		sender, recipient, key := sets[0], sets[1], mikey.GenerateKey(purpose)
		t.step("make the I_MESSAGE as %s, and open it as %s", sender.URI, recipient.URI)
		data, err := mikey.Build(key, sender, mikey.Party{URI: recipient.URI}, mikey.BuildOptions{Time: now})
		if err != nil {
			return "", err
		}
		message, err := mikey.Parse(data)
		if err != nil {
			return "", err
		}
		opened, err := message.Open(recipient, mikey.Party{URI: sender.URI})
		if err != nil {
			return "", err
		}
		return fmt.Sprintf("%s opens the %s of %s", recipient.URI, purpose, sender.URI), sameKey(key, opened.Key)
	}
}

// sameKey compares all that media keys are derived from.
func sameKey(a, b mikey.Key) error {
	switch {
	case a.ID != b.ID:
		return fmt.Errorf("one key has the ID %s, the other %s", a.ID, b.ID)
	case subtle.ConstantTimeCompare(a.Secret[:], b.Secret[:]) != 1:
		return errors.New("the keys have one ID, but differ")
	case !bytes.Equal(a.Rand, b.Rand):
		return errors.New("the keys come with different RANDs, so they give different media keys (RFC 3830 4.1.3)")
	}
	return nil
}

func (t *run) protectedSubscription(ctx context.Context) (string, error) {
	user, err := t.as(ctx, (*accounts).handset)
	if err != nil {
		return "", err
	}
	now, cms := t.clock.Now(), t.cms()
	keys, err := t.keysOf(ctx, user, now)
	if err != nil {
		return "", err
	}
	body := mcsip.Body{Token: user.token, ClientID: instance, Entries: []string{user.profilePath()}}
	r, csk, err := mcsip.ProtectedRequest(cms.SIP, cms.PSI, user.id, body, keys, now)
	if err != nil {
		return "", err
	}
	_, err = t.follow(ctx, user, asserted(r), anyOf(mcdoc.MCPTTUserProfile))
	return fmt.Sprintf("the NOTIFY is protected by CSK %s", csk.ID), err
}
