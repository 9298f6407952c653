package probe

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"time"

	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/config/endpoints"
	"github.com/mcxcore/mcxcore/internal/mc/mcsip"
	"github.com/mcxcore/mcxcore/internal/service/auth"
	"github.com/mcxcore/mcxcore/internal/tool/ue"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

// instance is the UE ID of the probe's handsets.
const instance = "urn:uuid:6d637870-726f-8265-8000-000000000001"

const lastNotifyTimeout = time.Second

// A docServer is the CMS or the GMS.
type docServer struct {
	name string
	endpoints.XCAP
}

func (c *core) cms() docServer { return docServer{"CMS", c.at.CMS} }
func (c *core) gms() docServer { return docServer{"GMS", c.at.GMS} }

// absolute returns the URI of a path below the XCAP root.
func (s docServer) absolute(path string) string { return strings.TrimSuffix(s.Root, "/") + "/" + path }

// request returns the SUBSCRIBE of an account to the subscription proxy. A handset
// sends its token. A server sends none: it is known by its asserted identity.
func (s docServer) request(p *account, entries ...string) notify.SubscribeRequest {
	body := mcsip.Body{Entries: entries}
	if !p.isServer {
		body.Token, body.ClientID = p.token, instance
	}
	return asserted(mcsip.Request(s.SIP, s.PSI, p.id, body))
}

// asserted returns r as an IMS core passes it on, for the probe stands in for one.
func asserted(r notify.SubscribeRequest) notify.SubscribeRequest {
	r.Header = mcsip.AssertedIdentity(r.From)
	r.ContactParams += `;+sip.instance="<` + instance + `>"`
	return r
}

// directRequest returns a SUBSCRIBE that names only an application usage. A
// handset builds its target on the XCAP root, and a server on the PSI (TS 24.484
// 6.3.13.3.2.3 and 6.3.13.3.2.4).
func (s docServer) directRequest(p *account, auid string) notify.SubscribeRequest {
	r := s.request(p)
	root, err := url.Parse(s.Root)
	if err == nil && !p.isServer {
		r.To = "sip:" + strings.TrimSuffix(root.Host, ":"+root.Port())
	}
	r.To += ";auid=" + auid
	return r
}

// A subscription is the dialog of an accepted SUBSCRIBE.
type subscription struct {
	dialog *notify.Dialog
}

// subscribe takes the step of a SUBSCRIBE and its first NOTIFY.
func (t *run) subscribe(ctx context.Context, s docServer, p *account, r notify.SubscribeRequest) (*subscription, notify.Diff, error) {
	t.step("SUBSCRIBE to %s as %s", r.To, p.name)
	f, err := t.open(ctx, s, r)
	if refusal, ok := errors.AsType[*notify.Error](err); ok && refusal.Status == http.StatusForbidden && (p.isServer || p.token == "") {
		if t.distrusts(ctx, s) {
			return nil, notify.Diff{}, skip(fmt.Sprintf("this machine is not among %s.sip.trusted_peers, so it cannot assert an identity", strings.ToLower(s.name)))
		}
		err = fmt.Errorf("%w (with no token, the %s has to trust this machine as its SIP core)", err, s.name)
	}
	if err != nil {
		return nil, notify.Diff{}, err
	}
	diff, err := f.next(ctx)
	return f, diff, err
}

// open sends a SUBSCRIBE. The subscription ends with the case.
func (t *run) open(ctx context.Context, s docServer, r notify.SubscribeRequest) (*subscription, error) {
	if s.SIP == "" || s.PSI == "" {
		return nil, skip(fmt.Sprintf(`the endpoints give the %s no "sip" and "psi"`, s.name))
	}
	sockets, err := notify.ListenFor(ctx, s.SIP)
	if err != nil {
		return nil, err
	}
	subscriber, err := notify.NewSubscriber(notify.SubscriberConfig{Sockets: sockets, Observe: t.addSIP})
	if err != nil {
		return nil, err
	}
	t.onCleanup(func(context.Context) { subscriber.Close() })
	dialog, err := subscriber.Subscribe(ctx, r)
	if err != nil {
		return nil, err
	}
	t.onCleanup(func(ctx context.Context) { unsubscribe(ctx, dialog) })
	return &subscription{dialog}, nil
}

// unsubscribe ends the dialog, and waits for the last NOTIFY, which the server would
// otherwise repeat to a closed socket.
func unsubscribe(ctx context.Context, dialog *notify.Dialog) {
	ctx, cancel := context.WithTimeout(ctx, lastNotifyTimeout)
	defer cancel()
	for err := dialog.Unsubscribe(ctx); err == nil; {
		_, err = dialog.Next(ctx)
	}
}

// distrusts reports whether a lab is set not to believe this machine's
// P-Asserted-Identity.
func (c *core) distrusts(ctx context.Context, s docServer) bool {
	cfg := c.opts.Folder.Config
	if cfg == nil {
		return false
	}
	conn, err := new(net.Dialer).DialContext(ctx, "udp", s.SIP)
	if err != nil {
		return false
	}
	defer conn.Close()
	peers, _ := config.Prefixes(cfg.SIP(strings.ToLower(s.name)).TrustedPeers) // checked on loading
	own, err := netip.ParseAddrPort(conn.LocalAddr().String())
	return err == nil && !auth.Within(peers, own.Addr())
}

// errEnded is a NOTIFY that terminates its subscription.
var errEnded = errors.New("the server ended the subscription")

var errNoNotify = errors.New("no NOTIFY came")

// next returns the next NOTIFY that has a body. One without may come first,
// while the subscription is pending (RFC 6665 4.2.2).
func (f *subscription) next(ctx context.Context) (notify.Diff, error) {
	var parts notify.Diff // of a state that comes in several NOTIFYs
	for empty := 0; ; empty++ {
		n, err := f.dialog.Next(ctx)
		switch {
		case err != nil && empty > 0:
			return notify.Diff{}, fmt.Errorf("only a NOTIFY without a body came: %w", err)
		case err != nil:
			return notify.Diff{}, fmt.Errorf("%w: %w", errNoNotify, err)
		case n.Terminated:
			return notify.Diff{}, fmt.Errorf("%w (reason %s)", errEnded, n.Reason)
		case n.Err != nil:
			return notify.Diff{}, fmt.Errorf("the NOTIFY is unreadable: %w", n.Err)
		}
		parts = ue.JoinParts(parts, n.Diff)
		if len(n.Message.Body()) > 0 && !n.More {
			return parts, nil
		}
	}
}

// announced returns the document that a NOTIFY names below a directory, or at a
// path. Servers differ in what they escape, and in whether sel is absolute.
func announced(diff notify.Diff, place string) (notify.DocumentChange, error) {
	place = unescape(place)
	var others []string
	for _, d := range diff.Documents {
		path := unescape(d.Sel)
		switch {
		case !strings.HasSuffix(path, place) && (!strings.HasSuffix(place, "/") || !strings.Contains(path, place)):
			others = append(others, d.Sel)
		case d.NewETag == "":
			return d, fmt.Errorf("the NOTIFY gives %s no new-etag", d.Sel)
		default:
			return d, nil
		}
	}
	return notify.DocumentChange{}, fmt.Errorf("the NOTIFY has no document for %s; it names %q", place, others)
}

func unescape(path string) string {
	plain, err := url.PathUnescape(path)
	if err != nil {
		return path
	}
	return plain
}
