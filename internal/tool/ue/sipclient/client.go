// Package sipclient is the SIP side of a handset: registration at an IMS, and
// service authorisation, affiliation and aliases at an MC server (TS 24.379).
package sipclient

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"

	"github.com/emiago/sipgo/sip"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/mc/mcsip"
	"github.com/mcxcore/mcxcore/internal/sipnet"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

// Options say which handset it is and where its IMS is.
type Options struct {
	Server    string // host and port
	Transport string // udp or tcp, the default
	// Account needs no secret for an identity that the IMS does not challenge.
	Account admin.SIPAccount
	// Instance is the UE ID, and also the client ID.
	Instance string

	Service string // mcptt, mcvideo or mcdata
	PSI     string // of the service's MC server
	User    string // the service ID

	// Observe sees every message, bar retransmissions.
	Observe func(m sip.Message, sent bool)
}

// A Client is one handset in one service. Use it from one goroutine; each of its
// Watches may have another.
type Client struct {
	Options
	// Subscriber has the handset's sockets, for its xcap-diff subscriptions too.
	Subscriber *notify.Subscriber
	// Commands yields what other users ask of the handset's affiliations.
	Commands chan Command

	address     string // that the handset listens on
	settingsTag string

	mu  sync.Mutex // guards the rest, which a refresh uses too
	csk *mcsip.CSK
	registration
}

// A Command is an affiliation command, with the user who sent it.
type Command struct {
	mcsip.Command
	From string
}

// Open binds the handset's sockets.
func Open(ctx context.Context, opts Options) (*Client, error) {
	sockets, err := notify.ListenFor(ctx, opts.Server)
	if err != nil {
		return nil, err
	}
	opts.Transport = cmp.Or(opts.Transport, "tcp")
	c := &Client{Options: opts, Commands: make(chan Command, 8), address: sockets.TCP.Addr().String()}
	c.callID, c.fromTag = sipnet.Token(), sipnet.Token()
	c.Subscriber, err = notify.NewSubscriber(notify.SubscriberConfig{Sockets: sockets, Observe: opts.Observe, Answer: c.answer})
	return c, err
}

// Close releases the sockets, without de-registering.
func (c *Client) Close() {
	c.mu.Lock()
	c.stopRefreshing()
	c.mu.Unlock()
	c.Subscriber.Close()
}

// Route makes a subscription go through the IMS, from the registered identity.
func (c *Client) Route(r *notify.SubscribeRequest) {
	r.Server, r.Transport, r.From = c.Server, c.Transport, c.Account.IMPU
	r.Header = append(r.Header, sip.NewHeader("P-Preferred-Identity", "<"+c.Account.IMPU+">"))
}

// request starts a request to the MC server, outside any dialog.
func (c *Client) request(method sip.RequestMethod) (*sip.Request, error) {
	headers := sipnet.Dialog{CallID: sipnet.Token(), Local: "<" + c.Account.IMPU + ">;tag=" + sipnet.Token(), Remote: "<" + c.PSI + ">", Target: c.PSI}
	req, err := headers.Request(method, 1)
	if err != nil {
		return nil, err
	}
	sipnet.Add(req, "P-Preferred-Identity", "<"+c.Account.IMPU+">")
	sipnet.Add(req, "P-Preferred-Service", mcsip.ICSI(c.Service))
	return req, nil
}

// do sends a request. A refusal is returned too, and as a *notify.Error.
func (c *Client) do(ctx context.Context, req *sip.Request) (*sip.Response, error) {
	res, err := c.Subscriber.Do(ctx, c.Server, c.Transport, req)
	if err != nil {
		return nil, fmt.Errorf("%s to %s: %w", req.Method, c.Server, err)
	}
	if res.IsSuccess() {
		return res, nil
	}
	refusal := &notify.Error{Status: res.StatusCode, Header: res.Headers()}
	refusal.Warning, refusal.Text = sipnet.Explanation(res)
	return res, fmt.Errorf("%s to %s: %w", req.Method, req.Recipient.String(), refusal)
}

func (c *Client) key() *mcsip.CSK {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.csk
}

// protect puts parts under the CSK, if the handset has uploaded one.
func (c *Client) protect(parts []mcsip.Part) ([]mcsip.Part, error) {
	csk := c.key()
	if csk == nil || parts == nil {
		return parts, nil
	}
	return csk.Protect(parts)
}

// read returns the parts of a message in clear. Once the handset has uploaded a
// CSK, it takes no others.
func (c *Client) read(m sip.Message) ([]mcsip.Part, error) {
	parts, err := mcsip.PartsOf(m)
	csk := c.key()
	if err != nil || csk == nil {
		return parts, err
	}
	return csk.Unprotect(parts)
}

func ignoreNote(_, _ string) {}

// answer takes an affiliation command.
func (c *Client) answer(req *sip.Request) int {
	if req.Method != sip.MESSAGE {
		return 0
	}
	parts, err := c.read(req)
	i := slices.IndexFunc(parts, mcsip.IsCommand)
	if err != nil || i < 0 {
		return sip.StatusUnsupportedMediaType
	}
	infoPart, _ := mcsip.Find(parts, mcsip.InfoTypeOf(c.Service))
	info, infoErr := mcsip.ReadInfo(ignoreNote, infoPart)
	command, err := mcsip.ReadCommand(ignoreNote, parts[i])
	if err != nil || infoErr != nil {
		return sip.StatusBadRequest
	}
	select {
	case c.Commands <- Command{command, info.CallingUser}:
		return sip.StatusOK
	default:
		return sip.StatusBusyHere
	}
}
