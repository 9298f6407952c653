package gms

import (
	"context"
	"net/http"
	"net/http/httputil"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/mc/mcid"
	"github.com/mcxcore/mcxcore/internal/mc/mcsip"
	"github.com/mcxcore/mcxcore/internal/service/auth"
	"github.com/mcxcore/mcxcore/internal/service/docserver"
	"github.com/mcxcore/mcxcore/internal/service/exchange"
	"github.com/mcxcore/mcxcore/internal/store"
	"github.com/mcxcore/mcxcore/xcap"
)

// partnerTimeout bounds one round of requests to other servers.
const partnerTimeout = 10 * time.Second

// partnerOf returns the partner in whose domain id lies, or nil.
func (s *Service) partnerOf(id string) *config.PartnerGMS {
	host := mcid.Host(id)
	return s.findPartner(func(p config.PartnerGMS) bool { return host != "" && mcid.Host(p.Domain) == host })
}

// isGroupIDOf reports whether id is a well-formed ID in the domain of p.
func (s *Service) isGroupIDOf(p *config.PartnerGMS, id string) bool {
	return s.partnerOf(id) == p && mcid.Check(id) == nil
}

// partnerCalling returns the partner whose GMS the caller is, or nil.
func (s *Service) partnerCalling(c xcap.Caller) *config.PartnerGMS {
	return s.findPartner(func(p config.PartnerGMS) bool { return p.PSI == c.ID })
}

func (s *Service) findPartner(is func(config.PartnerGMS) bool) *config.PartnerGMS {
	i := slices.IndexFunc(s.settings.Partners, is)
	if i < 0 {
		return nil
	}
	return &s.settings.Partners[i]
}

// partnerSubscriber returns whom a partner's GMS subscribes for: one of its own
// users, or itself for one of its own groups (TS 24.481 clause 6.3.13.3.3).
func (s *Service) partnerSubscriber(asserted []string, body mcsip.Body) string {
	p := s.findPartner(func(p config.PartnerGMS) bool { return slices.Contains(asserted, p.PSI) })
	switch {
	case p == nil:
		return ""
	case s.partnerOf(body.CallingUser) == p:
		return body.CallingUser
	case body.CallingUser == "" && s.partnerOf(body.CallingGroup) == p:
		return p.PSI
	}
	return ""
}

// holdsConstituent reports whether the caller is the GMS of one of g's constituents.
func (s *Service) holdsConstituent(c xcap.Caller, g *record) bool {
	p := s.partnerCalling(c)
	return p != nil && slices.ContainsFunc(g.Constituents, func(id string) bool { return s.partnerOf(id) == p })
}

func (s *Service) clientFor(p *config.PartnerGMS, sender string) *xcap.Client {
	header := http.Header{}
	header.Set(auth.AssertedIdentity, strconv.Quote(sender))
	return &xcap.Client{Root: p.XCAPRoot, HTTPClient: s.env.HTTP, Header: header}
}

// A route says how one caller's request for a partner's group is forwarded.
type route struct {
	partner *config.PartnerGMS
	group   string
	// sender is the identity asserted there. The GMS of a temporary group does
	// not know our constituent's members, so this GMS asks for them under its
	// own PSI, on behalf of constituent.
	sender, constituent string
}

// routeFor returns nil unless r reads a group in a partner's domain.
func (s *Service) routeFor(t *xcap.Txn, r *xcap.Request) (*route, error) {
	id, ok := addressedID(r.Key)
	to := &route{partner: s.partnerOf(id), group: id, sender: r.Caller.ID}
	if !ok || to.partner == nil || !r.Reads() {
		return nil, nil
	}
	if err := docserver.NeedScope(r.Caller, ""); err != nil {
		return nil, err
	}
	// This also keeps two routing tables that point at each other from looping.
	if s.partnerCalling(r.Caller) != nil || s.partnerOf(r.Caller.ID) != nil {
		return nil, forbidden("6.2.5.3", "this GMS forwards only for its own system, and %s is not of it", r.Caller.ID)
	}
	joined, err := joinedGroup(t, id)
	if err != nil {
		return nil, err
	}
	if joined != nil && s.roleOf(t, r.Caller, joined) != stranger {
		to.sender, to.constituent = s.settings.PSI, joined.Constituents[0]
	} else if r.Caller.Trusted {
		to.sender = s.settings.PSI
	}
	return to, nil
}

// forward passes a read of a partner's group on to its GMS (TS 24.481 clause 6.2.5.3).
func (s *Service) forward(t *xcap.Txn, r *xcap.Request) http.Handler {
	to, _ := s.routeFor(t, r) // authorize gives the refusal
	if to == nil {
		return nil
	}
	return http.HandlerFunc(func(w http.ResponseWriter, hr *http.Request) {
		target, err := s.forwardedURL(to.partner, hr)
		if err != nil {
			http.Error(w, err.Error(), http.StatusBadRequest)
			return
		}
		ctx, cancel := context.WithTimeout(hr.Context(), partnerTimeout)
		defer cancel()
		s.proxy(target, to.sender).ServeHTTP(w, hr.WithContext(ctx))
	})
}

// forwardedURL swaps the partner's root for ours and keeps the rest as it came.
func (s *Service) forwardedURL(p *config.PartnerGMS, r *http.Request) (*url.URL, error) {
	target, err := url.Parse(strings.TrimSuffix(p.XCAPRoot, "/") + "/" + mcdoc.GroupAUID)
	if err != nil {
		return nil, err
	}
	_, rest, _ := strings.Cut(r.RequestURI, "/"+mcdoc.GroupAUID)
	rest, target.RawQuery, _ = strings.Cut(rest, "?")
	target.Opaque = target.EscapedPath() + rest
	return target, nil
}

func (s *Service) proxy(target *url.URL, sender string) http.Handler {
	return &httputil.ReverseProxy{
		Transport: s.env.HTTP.Transport,
		Rewrite: func(r *httputil.ProxyRequest) {
			// The token is for this system and must not leave it.
			r.Out.URL, r.Out.Host, r.Out.Header = target, "", http.Header{}
			r.Out.Header.Set(auth.AssertedIdentity, strconv.Quote(sender))
			for _, name := range []string{"If-Match", "If-None-Match"} {
				for _, value := range r.In.Header.Values(name) {
					r.Out.Header.Add(name, value)
				}
			}
		},
		ErrorHandler: func(w http.ResponseWriter, r *http.Request, err error) {
			why := "the partner's GMS at " + target.Host + " does not answer"
			exchange.Refusal(r.Context(), "TS 24.481 6.2.5.3", why+": "+err.Error())
			http.Error(w, why, http.StatusBadGateway)
		},
	}
}

// forwardExcludingMembers asks the partner in the caller's name.
func (s *Service) forwardExcludingMembers(ctx context.Context, to *route) (reply, error) {
	ctx, cancel := context.WithTimeout(ctx, partnerTimeout)
	defer cancel()
	answer, err := s.clientFor(to.partner, to.sender).Post(ctx, mcdoc.GroupPath(to.group), mcdoc.GMOPMediaType, mcdoc.GetExcludingMembersRequest())
	if err == nil {
		return reply{mcdoc.GroupMediaType, answer.ETag, answer.Body}, nil
	}
	if xcap.StatusOf(err) == 0 {
		err = &xcap.Error{Status: http.StatusBadGateway, Rule: "TS 24.481 6.2.5.3", Phrase: "the partner's GMS does not answer: " + err.Error()}
	}
	return reply{}, err
}

// rekeyForPartner replaces a temporary group's key because a member has left a
// constituent at the calling GMS.
func (s *Service) rekeyForPartner(ctx context.Context, r *xcap.Request) error {
	id, _ := addressedID(r.Asked)
	return s.env.Store.Update(ctx, func(tx store.Tx) error {
		g, err := groupByID(tx, id)
		switch {
		case err != nil:
			return err
		case g == nil:
			return xcap.NotFound("no such group")
		case !s.holdsConstituent(r.Caller, g):
			return forbidden("7.7.12", "only the GMS of a constituent may ask for a new key")
		}
		return s.rekeyAround(tx, g, reasonPartner)
	})
}
