package probe

import (
	"cmp"
	"context"
	"fmt"

	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/mc/mcsip"
	"github.com/mcxcore/mcxcore/internal/tool/ue"
	"github.com/mcxcore/mcxcore/internal/tool/ue/sipclient"
	"github.com/mcxcore/mcxcore/sakke/mikey"
)

// A client is a user's handset at the IMS. It de-registers when the case ends.
type client struct {
	*sipclient.Client
	account *account
}

func (t *run) needIMS() error {
	if t.at.IMS.SIP == "" {
		return skip(`this case needs an IMS and an MC server: run mcx ims, or give the endpoints an "ims"`)
	}
	return nil
}

// openClient returns a handset that has a token, and is not registered yet.
func (t *run) openClient(ctx context.Context, user *account) (*client, error) {
	if err := t.authenticate(ctx, user); err != nil {
		return nil, err
	}
	listed, _ := t.opts.Roster.User(user.name)
	sip := ue.Options{Endpoints: t.at, Login: user.name, SIP: listed.SIP}.SIPAccount()
	cfg := t.opts.Folder.Config
	if cfg != nil && !cfg.IMS.Open && listed.SIP == nil {
		return nil, skip("ims.open is off, and the roster has no sip credentials for " + user.name)
	}
	initial, _ := t.initialConfiguration(ctx) // without it, the server has its usual name
	c, err := sipclient.Open(ctx, sipclient.Options{
		Server: t.at.IMS.SIP, Account: sip, Instance: instance, Observe: t.addSIP,
		Service: string(mcdoc.MCPTT), PSI: ue.ServerPSI(initial, mcdoc.MCPTT, t.at.Domain), User: user.id,
	})
	if err != nil {
		return nil, err
	}
	t.onCleanup(func(context.Context) { c.Close() })
	return &client{c, user}, nil
}

func (t *run) register(ctx context.Context, c *client, parts ...mcsip.Part) error {
	t.step("REGISTER %s", c.Account.IMPU)
	_, err := c.Register(ctx, parts...)
	if err == nil {
		t.onCleanup(func(ctx context.Context) { _ = c.Deregister(ctx) }) // one that stays behind lapses
	}
	return err
}

// registered returns a handset that is registered but not authorised.
func (t *run) registered(ctx context.Context, user *account) (*client, error) {
	c, err := t.openClient(ctx, user)
	if err != nil {
		return nil, err
	}
	return c, t.register(ctx, c)
}

// authorise publishes a handset's token. With keys, that is under a new CSK.
func (t *run) authorise(ctx context.Context, c *client, keys *mikey.KeySet) error {
	t.step("PUBLISH the token of %s to %s", c.account.name, c.PSI)
	_, err := c.Authorise(ctx, c.account.token, keys, t.clock.Now())
	return err
}

func (t *run) authorised(ctx context.Context, user *account) (*client, error) {
	c, err := t.registered(ctx, user)
	if err != nil {
		return nil, err
	}
	return c, t.authorise(ctx, c, nil)
}

// watch subscribes to a user's affiliations, and returns their first state.
func (t *run) watch(ctx context.Context, c *client, user *account) (*sipclient.Watch, mcsip.Presence, error) {
	t.step("SUBSCRIBE to the affiliations of %s as %s", user.name, c.account.name)
	w, err := c.Watch(ctx, user.id)
	if err != nil {
		return nil, mcsip.Presence{}, err
	}
	t.onCleanup(func(ctx context.Context) { unsubscribe(ctx, w.Dialog) })
	p, err := w.Next(ctx)
	if err == nil && p.Entity != user.id {
		err = fmt.Errorf("the NOTIFY is about %q, not %s", p.Entity, user.id)
	}
	return w, p, err
}

// confirmAuthorisation shows that the server knows the user behind a handset's
// requests that carry no token.
func (t *run) confirmAuthorisation(ctx context.Context, c *client) error {
	_, _, err := t.watch(ctx, c, c.account)
	return err
}

func (t *run) handsetAtIMS() (*account, error) {
	user, err := t.accounts.handset()
	return user, cmp.Or(t.needIMS(), err)
}

func (t *run) authoriseByRegister(ctx context.Context) (string, error) {
	user, err := t.handsetAtIMS()
	if err != nil {
		return "", err
	}
	c, err := t.openClient(ctx, user)
	if err != nil {
		return "", err
	}
	parts, err := c.Credentials(user.token, nil, t.clock.Now())
	if err == nil {
		err = t.register(ctx, c, parts...)
	}
	if err != nil {
		return "", err
	}
	return fmt.Sprintf("%s is bound to %s by the token in its REGISTER", c.Account.IMPU, user.id), t.confirmAuthorisation(ctx, c)
}

func (t *run) authoriseByPublish(ctx context.Context) (string, error) {
	user, err := t.handsetAtIMS()
	if err != nil {
		return "", err
	}
	c, err := t.authorised(ctx, user)
	if err != nil {
		return "", err
	}
	return fmt.Sprintf("%s is bound to %s by the token in its PUBLISH", c.Account.IMPU, user.id), t.confirmAuthorisation(ctx, c)
}

// keyed returns the registered handset with its user's identity keys.
func (t *run) keyed(ctx context.Context) (*client, *mikey.KeySet, error) {
	user, err := t.handsetAtIMS()
	if err != nil {
		return nil, nil, err
	}
	c, err := t.registered(ctx, user)
	if err != nil {
		return nil, nil, err
	}
	keys, err := t.keysOf(ctx, user, t.clock.Now())
	return c, keys, err
}

// uploadCSK passes only if the server can use the key: the handset takes no
// NOTIFY that is not protected by it.
func (t *run) uploadCSK(ctx context.Context) (string, error) {
	c, keys, err := t.keyed(ctx)
	if err == nil {
		err = t.authorise(ctx, c, keys)
	}
	if err != nil {
		return "", err
	}
	return c.PSI + " opened the CSK, and protects its NOTIFY with it", t.confirmAuthorisation(ctx, c)
}

func (t *run) encryptedAuthorisation(ctx context.Context) (string, error) {
	c, keys, err := t.keyed(ctx)
	if err != nil {
		return "", err
	}
	parts, err := c.Credentials(c.account.token, keys, t.clock.Now())
	if err != nil {
		return "", err
	}
	if err := t.register(ctx, c, parts...); err != nil {
		return "", err
	}
	return "the token and the client ID were sent encrypted and signed, and " + c.account.id + " is authorised", t.confirmAuthorisation(ctx, c)
}
