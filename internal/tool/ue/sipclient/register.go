package sipclient

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/url"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcxcore/mcxcore/internal/mc/mcid"
	"github.com/mcxcore/mcxcore/internal/mc/mcsip"
	"github.com/mcxcore/mcxcore/internal/mc/sipauth"
	"github.com/mcxcore/mcxcore/internal/sipnet"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

// lifetime is short, so that a handset which was killed is soon forgotten.
const lifetime = 10 * time.Minute

// registration is the state that a handset's REGISTERs share.
type registration struct {
	callID, fromTag string
	cseq            uint32
	refresh         *time.Timer
	closed          bool
}

func (r *registration) stopRefreshing() {
	r.closed = true
	if r.refresh != nil {
		r.refresh.Stop()
	}
}

// Register registers, and refreshes that until Deregister or Close. parts may
// carry the handset's Credentials. It returns the algorithm that the IMS
// challenged with, or "" if it did not.
func (c *Client) Register(ctx context.Context, parts ...mcsip.Part) (algorithm string, err error) {
	res, algorithm, err := c.register(ctx, lifetime, parts)
	if err != nil {
		return algorithm, err
	}
	text, _ := sipnet.Param(sipnet.Value(res, "Contact"), "expires")
	granted, ok := sipnet.ParseSeconds(cmp.Or(sipnet.Value(res, "Expires"), text))
	if !ok {
		granted = lifetime
	}
	c.refreshAfter(granted / 2)
	return algorithm, nil
}

func (c *Client) refreshAfter(wait time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.refresh != nil {
		c.refresh.Stop()
	}
	if !c.closed {
		c.refresh = time.AfterFunc(max(wait, sip.T1), func() {
			if _, err := c.Register(context.Background()); err != nil {
				c.refreshAfter(5 * time.Second)
			}
		})
	}
}

// Deregister ends the registration, and with it every authorisation.
func (c *Client) Deregister(ctx context.Context) error {
	c.mu.Lock()
	c.stopRefreshing()
	c.mu.Unlock()
	_, _, err := c.register(ctx, 0, nil)
	return err
}

func (c *Client) register(ctx context.Context, expires time.Duration, parts []mcsip.Part) (*sip.Response, string, error) {
	home := "sip:" + cmp.Or(mcid.Host(c.Account.IMPU), mcid.Host(c.Account.IMPI), mcid.Host(c.PSI))
	credentials := sipauth.Digest{Username: c.Account.IMPI, Realm: home[len("sip:"):], URI: home}
	for attempt := 0; ; attempt++ {
		req, err := c.registerRequest(home, expires, credentials)
		if err != nil {
			return nil, "", err
		}
		mcsip.SetParts(req, parts...)
		res, err := c.do(ctx, req)
		if res == nil || res.StatusCode != sip.StatusUnauthorized || attempt == 2 {
			return res, credentials.Algorithm, err
		}
		credentials, err = c.answerChallenge(res, home)
		if err != nil {
			return nil, "", err
		}
	}
}

func (c *Client) registerRequest(home string, expires time.Duration, credentials sipauth.Digest) (*sip.Request, error) {
	c.mu.Lock()
	c.cseq++
	cseq := c.cseq
	c.mu.Unlock()
	impu := "<" + c.Account.IMPU + ">"
	headers := sipnet.Dialog{CallID: c.callID, Local: impu + ";tag=" + c.fromTag, Remote: impu, Target: home}
	req, err := headers.Request(sip.REGISTER, cseq)
	if err != nil {
		return nil, err
	}
	sipnet.Add(req, "Contact", fmt.Sprintf("<sip:%s;transport=%s>;+g.3gpp.%s;+g.3gpp.icsi-ref=%q",
		c.address, c.Transport, c.Service, url.QueryEscape(mcsip.ICSI(c.Service))))
	sipnet.Add(req, "Expires", sipnet.FormatSeconds(expires))
	sipnet.Add(req, "User-Agent", "mcx ue")
	if credentials.Username != "" {
		sipnet.Add(req, "Authorization", credentials.String())
	}
	return req, nil
}

// answerChallenge answers the first challenge that the account has a secret for.
func (c *Client) answerChallenge(res *sip.Response, home string) (sipauth.Digest, error) {
	for _, h := range res.GetHeaders("WWW-Authenticate") {
		d, ok := sipauth.Parse(h.Value())
		password, err := c.password(d)
		if err != nil {
			return d, err
		}
		if !ok || password == nil {
			continue
		}
		d.Username, d.URI, d.Stale, d.Algorithm = c.Account.IMPI, home, "", cmp.Or(d.Algorithm, sipauth.MD5)
		if d.QOP != "" {
			d.QOP, d.NC, d.CNonce = "auth", "00000001", sipnet.Token()
		}
		d.Response = d.Compute(string(sip.REGISTER), password)
		return d, nil
	}
	return sipauth.Digest{}, errors.New("the IMS challenges " + c.Account.IMPU + ", and the user's sip entry in roster.yaml has no secret that fits")
}

// password returns nil if the account has no secret for a challenge's algorithm.
func (c *Client) password(challenge sipauth.Digest) ([]byte, error) {
	a := c.Account
	algorithm := strings.ToUpper(cmp.Or(challenge.Algorithm, sipauth.MD5))
	switch {
	case a.K != "" && strings.EqualFold(algorithm, sipauth.AKA):
		k, opc, err := sipauth.ParseKeys(a.K, a.OPc, a.OP)
		if err != nil {
			return nil, err
		}
		res, _, err := sipauth.NewMilenage(k, opc).Answer(challenge.Nonce)
		return res, err
	case a.Password != "" && (algorithm == sipauth.MD5 || algorithm == sipauth.SHA256):
		return []byte(a.Password), nil
	}
	return nil, nil
}

// FollowRegistration subscribes to the reg event (RFC 3680). The subscription
// ends when the network ends the registration.
func (c *Client) FollowRegistration(ctx context.Context) (*notify.Dialog, error) {
	r := notify.SubscribeRequest{To: c.Account.IMPU, Event: "reg", Accept: "application/reginfo+xml", Expires: 600000 * time.Second}
	c.Route(&r)
	return c.Subscriber.Subscribe(ctx, r)
}
