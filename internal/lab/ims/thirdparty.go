package ims

import (
	"slices"

	"github.com/emiago/sipgo/sip"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/lab/sipserver"
	"github.com/mcxcore/mcxcore/internal/mc/mcid"
	"github.com/mcxcore/mcxcore/internal/mc/mcsip"
	"github.com/mcxcore/mcxcore/internal/sipnet"
)

const (
	thirdPartyRule = "TS 24.229 5.4.1.7"
	sipMessageType = "message/sip"
)

// readThirdParty reports whether a REGISTER is that of another registrar, and
// then completes want from the handset's own REGISTER inside it.
func (s *Service) readThirdParty(r *sipserver.Request, want *registration) (bool, error) {
	parts, _ := mcsip.PartsOf(r.Request) // the MC server reports a broken body
	_, encloses := mcsip.Find(parts, sipMessageType)
	forOther := !mcid.Same(sipnet.Identity(r.Header("From")), want.IMPU)
	switch {
	case !s.isPeer(r) && encloses:
		return false, sipserver.Refuse(sip.StatusForbidden, thirdPartyRule,
			"a third-party REGISTER is taken only from ims.sip.trusted_peers, which does not list %s", r.Source.Addr())
	case !s.isPeer(r) || !encloses && !forOther:
		return false, nil
	}
	want.Auth, want.handset, want.UserAgent = admin.SIPAuthPeer, nil, ""
	for _, part := range parts {
		if part.Type != sipMessageType {
			continue
		}
		// The last line end of a message without a body may have gone into the part's delimiter.
		m, err := sipnet.Parse(append(slices.Clip(part.Body), "\r\n\r\n"...), len(part.Body)+4)
		if err != nil {
			return false, sipserver.Refuse(sip.StatusBadRequest, thirdPartyRule, "the message/sip part is unreadable: %v", err)
		}
		req, ok := m.(*sip.Request) // the registrar's response may come along
		if ok && req.Method == sip.REGISTER {
			want.handset = req
		}
	}
	if want.handset != nil && want.Contact != "" {
		want.Contact = "<" + sipnet.URI(want.Contact) + ">" + featureTags(sipnet.Value(want.handset, "Contact"))
	}
	return true, nil
}

// featureTags returns the tags of the services that a handset's Contact names.
func featureTags(contact string) (tags string) {
	for _, service := range taggedServices(contact) {
		tags += ";+g.3gpp." + string(service)
	}
	return tags
}
