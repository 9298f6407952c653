package exam

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/tool/probe"
	"github.com/mcxcore/mcxcore/internal/tool/trace"
	"github.com/mcxcore/mcxcore/internal/tool/ue"
)

const cleanupTimeout = 15 * time.Second

// A session is one exam: the lease, the handset, and what it has done so far.
type session struct {
	opts    Options
	core    *admin.Client
	reader  *trace.Reader
	names   []string // the user's
	lease   string
	endHold context.CancelCauseFunc

	current probe.Case
	changed bool      // the current case has set a fault or written a document
	horizon time.Time // entries that began before this belong to an earlier case

	// withdraw ends the instruction that is in force, or is nil.
	withdraw func()
	// on says that the handset was last switched on without a fault.
	on bool
	// doesNotStayOn says that it held no subscription after such a switch-on.
	doesNotStayOn bool

	// neighbours holds, by address, another user whose handset a TLS fault could not
	// tell from this one.
	neighbours map[string]string

	reference *reference  // nil until a case has needed it
	history   []exchanges // what followed each instruction and change
	logins    []exchanges // the part of history that began with a switch-on
}

// open takes the user's lease. The context that it returns ends if the lease does.
func open(ctx context.Context, opts Options) (*session, context.Context, error) {
	s := &session{opts: opts, core: opts.Folder.Admin(), neighbours: map[string]string{}}
	s.reader = trace.NewReader(s.core)
	var err error
	s.names, err = s.core.Names(ctx, opts.Login)
	if err != nil {
		return nil, nil, err
	}
	if err := s.reader.Poll(ctx); err != nil {
		return nil, nil, err
	}
	s.forget()
	lease, err := s.core.OpenLease(ctx, opts.Login)
	if err != nil {
		return nil, nil, err
	}
	s.lease = lease.ID
	ctx, abort := context.WithCancelCause(ctx)
	// The lease outlasts an interruption, so that close can wait for the undoing.
	holding, release := context.WithCancel(context.WithoutCancel(ctx))
	s.endHold = func(cause error) {
		release()
		abort(cause)
	}
	go func() {
		var err error
		for err == nil {
			err = s.core.HoldLease(holding, s.lease)
		}
		s.endHold(fmt.Errorf("the exam has lost the lab: %w", err))
	}()
	return s, ctx, nil
}

func (s *session) close(ctx context.Context) error {
	defer s.endHold(context.Canceled)
	s.release()
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), cleanupTimeout)
	defer cancel()
	if err := s.core.CloseLease(ctx, s.lease); err != nil && !admin.IsNotFound(err) {
		return fmt.Errorf("the lab has yet to undo the exam's changes: %w", err)
	}
	return nil
}

// runCase judges one case and undoes what it did.
func (s *session) runCase(ctx context.Context, c testCase) (probe.Result, error) {
	s.current = c.Case
	start := time.Now()
	v, err := c.judge(ctx, s)
	if refusal, ok := errors.AsType[*admin.Error](err); ok && refusal.Status < 500 {
		v, err = skip("the lab cannot prepare this case: %v", refusal), nil
	}
	if err == nil {
		err = s.undo(ctx)
	}
	return v.result(c.Case, time.Since(start)), cmp.Or(err, ctx.Err())
}

func (s *session) undo(ctx context.Context) error {
	if !s.changed {
		return nil
	}
	s.changed = false
	if err := s.core.UndoLease(ctx, s.lease); err != nil {
		return err
	}
	if s.on {
		// The handset follows the undoing too. A NOTIFY that the lab still holds back
		// merges with that of the next change.
		return s.settle(ctx, s.reference.settle)
	}
	return nil
}

// setFault arms a fault for the handset until the case ends.
func (s *session) setFault(ctx context.Context, r admin.FaultRequest) error {
	r.User, r.Lease = s.opts.Login, s.lease
	s.changed = true
	_, err := s.core.SetFault(ctx, r)
	return err
}

// put writes a document until the case ends.
func (s *session) put(ctx context.Context, service admin.Service, path, mediaType string, body []byte) error {
	s.changed = true
	return s.core.PutLeased(ctx, s.lease, admin.LeasedDocument{Service: service, Path: path, MediaType: mediaType, Body: string(body)})
}

// begin makes poll return only what happens from now on.
func (s *session) begin(ctx context.Context) error {
	if err := s.reader.Poll(ctx); err != nil {
		return err
	}
	for _, e := range s.reader.Entries() {
		simulated := trace.Field(e.Request, "User-Agent") == ue.UserAgent
		if direct(e) && !e.Internal && e.Who != "" && !slices.Contains(s.names, e.Who) && !simulated {
			s.neighbours[trace.Host(e.Peer)] = e.Who
		}
	}
	s.forget()
	return nil
}

// forget drops the entries so far, and any of their time that are recorded late.
func (s *session) forget() {
	for _, e := range s.reader.Entries() {
		if e.Time.After(s.horizon) {
			s.horizon = e.Time
		}
	}
	s.reader.Discard()
}

// poll returns the handset's exchanges since begin.
func (s *session) poll(ctx context.Context) (exchanges, error) {
	if err := s.reader.Poll(ctx); err != nil {
		return nil, err
	}
	return s.own(s.reader.Entries()), nil
}

// own picks the handset's entries. Those that name nobody count if they come from
// its address and name no other UE, and while its address is unknown, if there is
// nothing else.
func (s *session) own(entries []trace.Entry) exchanges {
	var named, all exchanges
	for _, e := range entries {
		switch {
		case e.Internal || e.Time.Before(s.horizon) || ofDispatcher(e):
		case slices.Contains(s.names, e.Handset):
			named, all = append(named, e), append(all, e)
		case e.Who == "" && s.reference.mayBe(e):
			all = append(all, e)
		}
	}
	if s.reference == nil && len(named) > 0 {
		return named
	}
	return all
}
