package mcserver

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/emiago/sipgo/sip"

	"github.com/mcxcore/mcxcore/internal/lab/sipserver"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/mc/mcsip"
	"github.com/mcxcore/mcxcore/internal/service/exchange"
	"github.com/mcxcore/mcxcore/internal/service/keyring"
	"github.com/mcxcore/mcxcore/internal/sipnet"
	"github.com/mcxcore/mcxcore/oidc"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

const (
	cskLabel       = "mc-client/csk"
	protectionRule = "TS 24.379 6.6"
	// maxUpload is about four times the usual I_MESSAGE in base64.
	maxUpload = 4096
)

// protection is how a request was protected.
type protection struct {
	csk    *mcsip.CSK // nil if it neither brought nor used one
	upload []byte     // the I_MESSAGE of csk
	// protected says that the body was signed or encrypted, as replies then are.
	protected bool
}

// unprotect returns parts in clear: by the CSK that they bring, or else by one
// that their sender has uploaded. A client may also send in clear at any time.
func (s *Server) unprotect(ctx context.Context, r *sipserver.Request, parts []mcsip.Part) ([]mcsip.Part, protection, error) {
	encrypted := mcsip.CheckClear(parts)
	protected := encrypted != nil || mcsip.Signed(parts)
	var candidates []protection
	upload, uploads := mcsip.Find(parts, mcsip.MIKEYType)
	switch {
	case uploads:
		csk, err := s.openUpload(ctx, r, upload.Body, parts)
		if err != nil {
			return nil, protection{}, err
		}
		candidates = []protection{{csk: csk, upload: bytes.Clone(upload.Body)}}
	case protected:
		candidates = s.storedKeys(r)
	default:
		if s.env.Config.SignallingProtection && slices.ContainsFunc(parts, func(p mcsip.Part) bool { return mcsip.InfoService(p) != "" }) {
			exchange.Finding(ctx, protectionRule, "the body is in clear, although the configuration switches signalling protection on")
		}
		return parts, protection{}, nil
	}
	var failure error
	for _, candidate := range candidates {
		candidate.protected = protected
		candidate.csk.SignatureOptional = !s.env.Config.SignallingProtection
		inClear, err := candidate.csk.Unprotect(parts)
		err = cmp.Or(candidate.csk.CheckExpiry(s.env.Clock.Now()), err)
		if err == nil {
			return inClear, candidate, nil
		}
		failure = cmp.Or(failure, err)
	}
	noKey := warn(sip.StatusForbidden, mcsip.WarnIntegrity, protectionRule, "the body is signed, but its sender has uploaded no CSK")
	return nil, protection{}, cmp.Or(failure, encrypted, error(noKey))
}

func (s *Server) openUpload(ctx context.Context, r *sipserver.Request, upload []byte, parts []mcsip.Part) (*mcsip.CSK, error) {
	const rule = "TS 33.180 5.4"
	if len(upload) > maxUpload {
		return nil, warn(sip.StatusNotAcceptableHere, warnIMessage, rule, "the MIKEY part has more than %d bytes", maxUpload)
	}
	csk, err := s.keys.OpenCSK(ctx, slices.Values(s.guard.SharedIdentities()), upload, s.possibleSenders(r, parts)...)
	if revoked, ok := errors.AsType[*keyring.RevokedError](err); ok {
		if err := s.forgetKey(ctx, revoked.CSK); err != nil {
			return nil, err
		}
	}
	if refused, ok := errors.AsType[*notify.Error](err); ok {
		return nil, warn(sip.StatusNotAcceptableHere, warnIMessage, rule, "%s", refused.Text)
	}
	return csk, err
}

// possibleSenders lists who may have signed an I_MESSAGE that hides its sender.
// None of them is believed: the message's signature decides.
func (s *Server) possibleSenders(r *sipserver.Request, parts []mcsip.Part) []string {
	senders := []string{s.User(r), r.Registration.IMPU}
	if impu, err := sipnet.ParseURI(r.Registration.IMPU); err == nil {
		senders = append(senders, "sip:"+impu.User+"@"+s.env.Config.Domain)
	}
	for _, service := range mcdoc.Services {
		info := clearInfo(parts, string(service))
		senders = append(senders, info.RequestURI)
		if claims, err := oidc.ParseUnverified(info.Token); err == nil {
			senders = append(senders, claims.IDs.All()...)
		}
	}
	return filter(senders, func(id string) bool { return id != "" })
}

// storedKeys returns the CSKs of the clients that a request may act for.
func (s *Server) storedKeys(r *sipserver.Request) []protection {
	s.mu.Lock()
	defer s.mu.Unlock()
	var keys []protection
	for _, c := range s.clientsOf(r) {
		csk := s.keyOf(c)
		if csk != nil {
			keys = append(keys, protection{csk: csk, upload: c.Upload})
		}
	}
	return keys
}

// keyOf returns a client's CSK, or nil. s.mu is held.
func (s *Server) keyOf(c *client) *mcsip.CSK {
	plain, err := s.env.Vault.Open(cskLabel, c.CSK)
	if err != nil {
		return nil
	}
	csk, _ := mcsip.ParseCSK(plain) // it is what keepKey sealed
	return csk
}

// keepKey makes the CSK of a request the client's. s.mu is held.
func (s *Server) keepKey(c *client, p protection) {
	if p.csk != nil {
		c.CSK, c.Upload = s.env.Vault.Seal(cskLabel, p.csk.Bytes()), p.upload
	}
}

func (s *Server) forgetKey(ctx context.Context, revoked *mcsip.CSK) error {
	return s.update(ctx, nil, func(ch *change) error {
		for _, c := range s.clients {
			if !c.Caller.Is(revoked.User) {
				continue
			}
			csk := s.keyOf(c)
			if csk != nil && csk.ID == revoked.ID {
				c.CSK, c.Upload = nil, nil
				ch.touch(c)
			}
		}
		return nil
	})
}

// protect returns content under csk. With no usable key it returns none, so that
// what was asked for under protection never travels in clear.
func (s *Server) protect(csk *mcsip.CSK, parts ...mcsip.Part) sipserver.Content {
	if csk == nil || csk.CheckExpiry(s.env.Clock.Now()) != nil {
		return sipserver.Content{}
	}
	_, inClear := mcsip.Join(parts)
	protected, _ := csk.Protect(parts) // our own documents are well-formed
	return sipserver.Content{Parts: protected, Clear: inClear}
}

// Upload finds the stored CSK under which a request's parts are protected. It
// returns them in clear, with the I_MESSAGE by which another server of the
// domain can learn that key (TS 33.180 5.4), or nil if there is no such key.
func (s *Server) Upload(r *sipserver.Request, parts []mcsip.Part) (inClear []mcsip.Part, upload []byte) {
	for _, key := range s.storedKeys(r) {
		key.csk.SignatureOptional = true // the CMS and GMS decide on that
		if inClear, err := key.csk.Unprotect(parts); err == nil {
			return inClear, key.upload
		}
	}
	return nil, nil
}
