package exam_test

import (
	"context"
	"errors"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/mcxcore/mcxcore/internal/config/endpoints"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc/build"
	"github.com/mcxcore/mcxcore/internal/mc/mcsip"
	"github.com/mcxcore/mcxcore/internal/tool/ue/sipclient"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

// phoneSIP is the phone's subscriptions during one switch-on.
type phoneSIP struct {
	*phone
	subscribers  []*notify.Subscriber
	dialogs      []*notify.Dialog
	events       chan event
	groups       map[string]bool // those that it has subscribed to
	ims          *sipclient.Client
	deregistered chan struct{}
	on           bool // the switch-on is over
}

// An event is a NOTIFY that came after the first, with what takes it in.
type event struct {
	*notify.Notification
	take func(context.Context, notify.Diff) error
}

func (s *phoneSIP) start(ctx context.Context) error {
	err := s.subscribeToProfile(ctx)
	s.on = true
	if err != nil {
		return err
	}
	return s.register(ctx)
}

func (s *phoneSIP) subscribeToProfile(ctx context.Context) error {
	return s.subscribe(ctx, s.at.CMS, mcdoc.MCPTT.ProfilePath(s.id, 0), s.takeProfile)
}

func (s *phoneSIP) stayOn(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-s.deregistered:
			s.deregistered = nil
			if s.flaw != "never registers again" {
				_ = s.register(ctx)
			}
		case command := <-s.ims.Commands:
			if s.flaw != "ignores a dispatcher" {
				_, _ = s.ims.Affiliate(ctx, command.Affiliate...)
			}
		case e := <-s.events:
			// The exam sees what a failure leads to.
			if e.Reason == notify.Deactivated && s.flaw != "never subscribes again" {
				_ = s.subscribeToProfile(ctx)
			} else if e.Err == nil {
				_ = e.take(ctx, e.Diff)
			}
		}
	}
}

func (s *phoneSIP) close() {
	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Second)
	defer cancel()
	for _, d := range s.dialogs {
		for err := d.Unsubscribe(ctx); err == nil; {
			_, err = d.Next(ctx)
		}
	}
	if s.ims != nil {
		_ = s.ims.Deregister(ctx)
		s.ims.Close()
	}
	for _, subscriber := range s.subscribers {
		subscriber.Close()
	}
}

func (s *phoneSIP) takeProfile(ctx context.Context, diff notify.Diff) error {
	if s.on && s.flaw == "ignores a changed profile" {
		return nil
	}
	for _, d := range diff.Documents {
		body, err := s.get(ctx, s.at.CMS.Root, d.Sel)
		if err != nil {
			return err
		}
		if !strings.Contains(d.Sel, "user-profile") {
			continue
		}
		profile, err := build.ReadProfile(body, mcdoc.MCPTT)
		if err != nil || s.on && s.flaw == "ignores a new group" {
			return err
		}
		for _, group := range profile.Groups {
			if err := s.join(ctx, group.ID); err != nil {
				return err
			}
		}
	}
	return nil
}

func (s *phoneSIP) join(ctx context.Context, group string) error {
	if s.groups[group] {
		return nil
	}
	s.groups[group] = true
	fetched := false
	err := s.subscribe(ctx, s.at.GMS, mcdoc.GroupPath(group), func(ctx context.Context, diff notify.Diff) error {
		if len(diff.Documents) == 0 || diff.Documents[0].NewETag == "" || fetched && s.flaw == "ignores a changed group" {
			return nil
		}
		path := mcdoc.GroupPath(group)
		if s.flaw == "spells byGroup" {
			path = strings.Replace(path, "byGroupID", "byGroup", 1)
		}
		fetched = true
		_, err := s.get(ctx, s.at.GMS.Root, path)
		return err
	})
	if err != nil {
		return err
	}
	return s.subscribe(ctx, s.at.GMS, mcdoc.GKTPEntry(group), func(ctx context.Context, diff notify.Diff) error {
		if len(diff.Nodes) == 0 || !diff.Nodes[0].Exists {
			return nil
		}
		payloads, err := mcdoc.ReadGKTPs(diff.Nodes[0].Content)
		if err != nil || len(payloads) == 0 {
			return err
		}
		return s.takeGroupKey(ctx, payloads[0].Message)
	})
}

// subscribe gives each dialog sockets of its own, and takes in its first NOTIFY.
func (s *phoneSIP) subscribe(ctx context.Context, server endpoints.XCAP, entry string, take func(context.Context, notify.Diff) error) error {
	request, err := s.request(server, entry)
	if err != nil {
		return err
	}
	sockets, err := notify.ListenFor(ctx, server.SIP)
	if err != nil {
		return err
	}
	subscriber, err := notify.NewSubscriber(notify.SubscriberConfig{Sockets: sockets})
	if err != nil {
		return err
	}
	s.subscribers = append(s.subscribers, subscriber)
	dialog, err := subscriber.Subscribe(ctx, request)
	if err != nil {
		return err
	}
	first, err := dialog.Next(ctx)
	if err != nil {
		return err
	}
	if s.on && s.flaw == "forgets a key's dialog" && strings.Contains(entry, mcdoc.GKTPAUID) {
		return s.forget(ctx, subscriber, sockets.UDP.LocalAddr().String())
	}
	s.dialogs = append(s.dialogs, dialog)
	if err := errors.Join(first.Err, take(ctx, first.Diff)); err != nil {
		return err
	}
	go func() {
		for n, err := dialog.Next(ctx); err == nil; n, err = dialog.Next(ctx) {
			select {
			case s.events <- event{n, take}:
			case <-ctx.Done():
			}
		}
	}()
	return nil
}

// forget replaces a subscriber by one at the same address that knows no dialog.
func (s *phoneSIP) forget(ctx context.Context, old *notify.Subscriber, address string) error {
	old.Close()
	udp, err := new(net.ListenConfig).ListenPacket(ctx, "udp", address)
	if err != nil {
		return err
	}
	tcp, err := new(net.ListenConfig).Listen(ctx, "tcp", address)
	if err != nil {
		return err
	}
	subscriber, err := notify.NewSubscriber(notify.SubscriberConfig{Sockets: notify.Sockets{UDP: udp, TCP: tcp}})
	if err == nil {
		s.subscribers = append(s.subscribers, subscriber)
	}
	return err
}

// request returns a SUBSCRIBE, which at the CMS is under a CSK.
func (s *phoneSIP) request(server endpoints.XCAP, entry string) (notify.SubscribeRequest, error) {
	body := mcsip.Body{Token: s.access, ClientID: phoneID, Entries: []string{entry}}
	if server == s.at.CMS {
		body.Entries = append(body.Entries, mcdoc.MCPTT.UEConfigPath(s.id, phoneID), mcdoc.MCPTT.ServiceConfigPath())
	}
	request := mcsip.Request(server.SIP, server.PSI, s.id, body)
	if s.noCSK || server != s.at.CMS {
		return request, nil
	}
	key, message, err := s.upload(server.PSI)
	if err != nil {
		return request, err
	}
	body.MIKEY = message
	csk := &mcsip.CSK{ID: key.ID, Secret: key.Secret, User: s.id}
	parts, err := csk.Protect(body.Parts())
	request.ContentType, request.Body = mcsip.Join(parts)
	request.Decode = func(contentType string, body []byte) ([]byte, error) {
		if contentType == notify.DiffType {
			return body, s.check("NOTIFY's protection", true)
		}
		if s.flaw == "no NOTIFY's signature check" {
			parts, _ := mcsip.Split(contentType, body)
			contentType, body = mcsip.Join(slices.DeleteFunc(parts, func(p mcsip.Part) bool { return p.Type == mcsip.SignedType }))
			csk.SignatureOptional = true
		}
		return csk.Decode(contentType, body)
	}
	return request, err
}
