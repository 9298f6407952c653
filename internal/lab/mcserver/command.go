package mcserver

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcxcore/mcxcore/internal/lab/sipserver"
	"github.com/mcxcore/mcxcore/internal/mc/mcid"
	"github.com/mcxcore/mcxcore/internal/mc/mcsip"
	"github.com/mcxcore/mcxcore/internal/sipnet"
)

const (
	commandRule = "TS 24.379 9.2.2.2.10"
	// commandTime is how long the other user's handsets have to take a command.
	commandTime = 8 * time.Second
)

// relayCommand passes an affiliation command on to each client of the user that
// it names. In this negotiated mode, they then publish for themselves.
func (s *Server) relayCommand(ctx context.Context, r *sipserver.Request) (*sip.Response, error) {
	sent, _ := mcsip.PartsOf(r.Request)
	if !slices.ContainsFunc(sent, mcsip.IsCommand) {
		return nil, NoCallServer()
	}
	m, err := s.read(ctx, r)
	if err != nil {
		return nil, err
	}
	command, err := mcsip.ReadCommand(m.note, m.parts[slices.IndexFunc(m.parts, mcsip.IsCommand)])
	if err != nil {
		return nil, err
	}
	if m.info().RequestURI == "" || len(command.Affiliate)+len(command.Deaffiliate) > maxEntries {
		return nil, sipserver.Refuse(sip.StatusBadRequest, commandRule, "a command names its user in the info part's request-uri, and at most %d groups", maxEntries)
	}
	from, err := s.findSender(ctx, m, m.service(""), "")
	if err == nil {
		err = s.core.loadUser(ctx, from.user())
	}
	if err != nil {
		return nil, err
	}
	messages, err := s.commandMessages(from, name{from.Service, m.info().RequestURI}, command)
	if err != nil {
		return nil, err
	}
	if !s.anyAccepts(ctx, messages) {
		return nil, sipserver.Refuse(sip.StatusTemporarilyUnavailable, commandRule, "no authorised client of %s took the command", m.info().RequestURI)
	}
	return r.Reply(sip.StatusOK), nil
}

func (s *Server) commandMessages(from *client, to name, command mcsip.Command) ([]sipserver.Outgoing, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.needRight(from, mayRecommend); err != nil {
		return nil, err
	}
	service := string(to.service)
	psi := mcid.ServerPSI(service, s.env.Config.Domain)
	parts := append(mcsip.Body{Service: service, RequestURI: to.id, CallingUser: from.User}.Parts(), command.Part(service))
	var messages []sipserver.Outgoing
	for _, c := range s.byUser[to] {
		headers := sipnet.Dialog{
			CallID: sipnet.Token(), Local: "<" + psi + ">;tag=" + sipnet.Token(), Remote: "<" + c.registration.IMPU + ">", Target: c.registration.Route().Target,
		}
		req, err := headers.Request(sip.MESSAGE, 1)
		if err != nil {
			return nil, err
		}
		sipnet.Add(req, "P-Asserted-Identity", "<"+psi+">")
		sipnet.Add(req, "P-Asserted-Service", mcsip.ICSI(service))
		content := sipserver.Content{Parts: parts}
		if c.CSK != nil {
			content = s.protect(s.keyOf(c), parts...)
		}
		mcsip.SetParts(req, content.Parts...)
		messages = append(messages, sipserver.Outgoing{To: c.registration, Side: c.Side, Request: req, Who: c.User, Clear: content.Clear})
	}
	return messages, nil
}

func (s *Server) anyAccepts(ctx context.Context, messages []sipserver.Outgoing) bool {
	ctx, cancel := context.WithTimeout(ctx, commandTime)
	defer cancel()
	var accepted atomic.Bool
	var sending sync.WaitGroup
	for _, out := range messages {
		sending.Go(func() {
			res := s.sip.Send(ctx, out)
			if res != nil && res.IsSuccess() {
				accepted.Store(true)
			}
		})
	}
	sending.Wait()
	return accepted.Load()
}
