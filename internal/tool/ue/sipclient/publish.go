package sipclient

import (
	"context"
	"fmt"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcxcore/mcxcore/internal/mc/mcsip"
	"github.com/mcxcore/mcxcore/internal/sipnet"
	"github.com/mcxcore/mcxcore/sakke/mikey"
)

const settingsEvent = "poc-settings"

// Credentials returns the parts by which a REGISTER or a PUBLISH asks for service
// authorisation. With keys, they upload a new CSK, which protects them and all
// that the handset sends to the MC server from then on.
func (c *Client) Credentials(token string, keys *mikey.KeySet, now time.Time, further ...mcsip.Part) ([]mcsip.Part, error) {
	body := mcsip.Body{Service: c.Service, Token: token, ClientID: c.Instance}
	if keys != nil {
		csk, upload, err := mcsip.NewCSK(keys, c.PSI, now)
		if err != nil {
			return nil, err
		}
		body.MIKEY = upload
		c.mu.Lock()
		c.csk = csk
		c.mu.Unlock()
	}
	return c.protect(append(body.Parts(), further...))
}

// Authorise asks for service authorisation by PUBLISH (TS 24.379 7.2.2). It
// reports whether the user has further clients. keys are as for Credentials.
func (c *Client) Authorise(ctx context.Context, token string, keys *mikey.KeySet, now time.Time) (multipleDevices bool, err error) {
	settings := mcsip.ClientSettings{ClientID: c.Instance}
	if c.Service != "mcdata" {
		settings.AnswerMode = "automatic"
	}
	parts, err := c.Credentials(token, keys, now, mcsip.SettingsPart(settings))
	if err != nil {
		return false, err
	}
	res, err := c.publish(ctx, settingsEvent, "", mcsip.Forever, parts)
	if err != nil {
		return false, err
	}
	c.settingsTag = sipnet.Value(res, "SIP-ETag")
	parts, err = c.read(res)
	if err != nil {
		return false, fmt.Errorf("the answer to the PUBLISH: %w", err)
	}
	part, _ := mcsip.Find(parts, mcsip.InfoTypeOf(c.Service))
	info, _ := mcsip.ReadInfo(ignoreNote, part) // most answers have none
	return info.MultipleDevices, nil
}

// LogOff ends what Authorise began, and keeps the registration.
func (c *Client) LogOff(ctx context.Context) error {
	_, err := c.publish(ctx, settingsEvent, c.settingsTag, 0, nil)
	return err
}

func (c *Client) publish(ctx context.Context, event, tag string, expires time.Duration, parts []mcsip.Part) (*sip.Response, error) {
	req, err := c.request(sip.PUBLISH)
	if err != nil {
		return nil, err
	}
	sipnet.Add(req, "Event", event)
	sipnet.Add(req, "Expires", sipnet.FormatSeconds(expires))
	if tag != "" {
		sipnet.Add(req, "SIP-If-Match", tag)
	}
	mcsip.SetParts(req, parts...)
	return c.do(ctx, req)
}

// Affiliate publishes the whole set of groups that the handset wants. It returns
// the ID that the resulting NOTIFY repeats.
func (c *Client) Affiliate(ctx context.Context, groups ...string) (publishID string, err error) {
	return c.AffiliateOther(ctx, c.User, c.Instance, groups...)
}

// AffiliateOther is Affiliate for a client of another user, in mandatory mode.
func (c *Client) AffiliateOther(ctx context.Context, user, clientID string, groups ...string) (publishID string, err error) {
	return c.publishPresence(ctx, mcsip.Presence{Entity: user}, clientID, groups)
}

// Activate is Affiliate for functional aliases.
func (c *Client) Activate(ctx context.Context, takeOver bool, aliases ...string) (publishID string, err error) {
	return c.publishPresence(ctx, mcsip.Presence{Entity: c.User, Kind: mcsip.Aliases, TakeOver: takeOver}, c.Instance, aliases)
}

func (c *Client) publishPresence(ctx context.Context, p mcsip.Presence, clientID string, ids []string) (string, error) {
	tuple := mcsip.Tuple{ID: clientID}
	for _, id := range ids {
		tuple.Entries = append(tuple.Entries, mcsip.Entry{ID: id})
	}
	p.Service, p.Tuples, p.PublishID = c.Service, []mcsip.Tuple{tuple}, sipnet.Token()
	expires := mcsip.Forever
	if len(ids) == 0 {
		expires = 0
	}
	parts, err := c.protect(append(mcsip.Body{Service: c.Service, RequestURI: p.Entity}.Parts(), p.Part()))
	if err == nil {
		_, err = c.publish(ctx, "presence", "", expires, parts)
	}
	return p.PublishID, err
}

// Recommend asks another user's clients to change their affiliations, in
// negotiated mode.
func (c *Client) Recommend(ctx context.Context, user string, command mcsip.Command) error {
	req, err := c.request(sip.MESSAGE)
	if err != nil {
		return err
	}
	parts, err := c.protect(append(mcsip.Body{Service: c.Service, RequestURI: user}.Parts(), command.Part(c.Service)))
	if err != nil {
		return err
	}
	mcsip.SetParts(req, parts...)
	_, err = c.do(ctx, req)
	return err
}
