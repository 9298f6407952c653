package exam_test

import (
	"context"
	"time"

	"github.com/mcxcore/mcxcore/internal/mc/mcsip"
	"github.com/mcxcore/mcxcore/internal/tool/ue"
	"github.com/mcxcore/mcxcore/internal/tool/ue/sipclient"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

const (
	phoneID = "urn:uuid:70686f6e-6500-8000-8000-000000000001"
	fire    = "sip:fire@mcx.example"
)

// register also has the phone authorised and affiliated.
func (s *phoneSIP) register(ctx context.Context) (err error) {
	if s.ims == nil {
		s.ims, err = sipclient.Open(ctx, sipclient.Options{
			Server: s.at.IMS.SIP, Account: s.SIPAccount(), Instance: phoneID, Service: "mcptt", PSI: "sip:mcptt@mcx.example", User: s.id,
		})
		if err != nil {
			return err
		}
	}
	if _, err := s.ims.Register(ctx); err != nil {
		return err
	}
	registration, err := s.ims.FollowRegistration(ctx)
	if err != nil {
		return err
	}
	ended := make(chan struct{})
	s.deregistered = ended
	go func() {
		defer close(ended)
		for err := error(nil); err == nil; {
			_, err = registration.Next(ctx)
		}
	}()
	token, user := s.access, s.id
	switch s.flaw {
	case "authorises with its ID token":
		token = s.idToken
	case "affiliates another user":
		user = "sip:ben@mcx.example"
	}
	if _, err := s.ims.Authorise(ctx, token, nil, time.Now()); err != nil {
		return err
	}
	_, err = s.ims.AffiliateOther(ctx, user, phoneID, fire)
	return err
}

// exercise carries out an instruction. The exam sees whatever goes wrong.
func (s *phoneSIP) exercise(ctx context.Context, action string) {
	var watch *sipclient.Watch
	switch action + "/" + s.flaw {
	case ue.Affiliation + "/":
		watch, _ = s.ims.Watch(ctx, s.id)
		_, _ = s.ims.Affiliate(ctx)
	case ue.Affiliation + "/subscribes for an hour":
		r := notify.SubscribeRequest{To: s.ims.PSI, Event: "presence", Accept: mcsip.PresenceType, Expires: time.Hour}
		r.ContentType, r.Body = mcsip.Body{RequestURI: s.id}.Marshal()
		s.ims.Route(&r)
		_, _ = s.ims.Subscriber.Subscribe(ctx, r)
	case ue.Settings + "/":
		watch, _ = s.ims.WatchSettings(ctx)
	case ue.Settings + "/reads another user's settings":
		s.ims.User = "sip:ben@mcx.example"
		watch, _ = s.ims.WatchSettings(ctx)
	case ue.GroupStatus + "/":
		watch, _ = s.ims.Watch(ctx, fire)
	case ue.GroupStatus + "/misnames the group":
		watch, _ = s.ims.Watch(ctx, "sip:FIRE-1@mcx.example")
	case ue.Aliases + "/":
		watch, _ = s.ims.WatchAliases(ctx)
		_, _ = s.ims.Activate(ctx, false, "sip:dispatcher@mcx.example")
		_, _ = s.ims.Activate(ctx, false)
	case ue.Aliases + "/misnames the alias":
		watch, _ = s.ims.WatchAliases(ctx)
		_, _ = s.ims.Activate(ctx, false, "sip:chief@mcx.example")
	}
	if watch != nil {
		_, _ = watch.Dialog.Next(ctx)
		_ = watch.End(ctx)
	}
}
