//go:build linux

package main

import (
	"archive/zip"
	"context"
	"encoding/json"
	"errors"
	"flag"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/lab/labdir"
	"github.com/mcxcore/mcxcore/internal/lab/labtest"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/service"
	"github.com/mcxcore/mcxcore/internal/service/pki"
	"github.com/mcxcore/mcxcore/internal/store"
	"github.com/mcxcore/mcxcore/internal/store/postgres/pgtest"
	"github.com/mcxcore/mcxcore/internal/testutil/servicetest"
	"github.com/mcxcore/mcxcore/xcap"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

var update = flag.Bool("update", false, "write the fixture of the current store format; never for a format that has been released")

// Every version must open what any release has stored. If this test fails, users'
// labs would: fix the code, not the fixture.
func TestEveryFormatOpens(t *testing.T) {
	if *update {
		t.Run("update", writeFixture)
	}
	for format := 1; format <= store.Format; format++ {
		dir := fixtureDir(format)
		restore := func(t *testing.T, flags ...string) {
			s, key := newShell(t), unpack(t, dir).folder().Path(labdir.RecoveryKeyFile)
			s.run(append([]string{"restore", filepath.Join(dir, fixtureBackup), "--key", key}, flags...)...)
			readFacts(s, dir).verify(s)
		}
		t.Run(filepath.Base(dir), func(t *testing.T) {
			t.Run("folder", func(t *testing.T) {
				s := unpack(t, dir)
				known := readFacts(s, dir)
				notifications := known.listen(s)
				known.verify(s)
				known.verifyDialogs(s, notifications)
			})
			// A backup holds no subscriptions.
			t.Run("backup", func(t *testing.T) { restore(t) })
			t.Run("backup to PostgreSQL", func(t *testing.T) { restore(t, "--store", pgtest.Start(t).NewDatabase()) })
		})
	}
}

func unpack(t *testing.T, fixture string) *shell {
	s := newShell(t)
	archive, err := zip.OpenReader(filepath.Join(fixture, fixtureLab))
	s.check(err)
	defer archive.Close()
	s.check(os.CopyFS(s.dir, archive))
	return s
}

func readFacts(s *shell, fixture string) *facts {
	known := new(facts)
	data, err := os.ReadFile(filepath.Join(fixture, fixtureFacts))
	s.check(errors.Join(err, json.Unmarshal(data, known)))
	return known
}

// verify starts a fixture's lab at the time when it was made, and expects its
// state to match the facts.
func (known *facts) verify(s *shell) {
	moveToFreePorts(s)
	s.lab()
	s.run("clock", "set", known.Made.Format(time.RFC3339))

	f := s.folder()
	state, _ := observe(s, f)
	for name, want := range known.State {
		if state[name] != want {
			s.t.Errorf("%s is %q, and was %q", name, state[name], want)
		}
	}
	known.verifyTokens(s, f)
}

func (known *facts) verifyDialogs(s *shell, notifications <-chan *sip.Request) {
	for deadline := time.After(labtest.Patience); len(known.Dialogs) > 0; {
		select {
		case n := <-notifications:
			last, ours := known.Dialogs[n.CallID().Value()]
			if ours && (n.CSeq().SeqNo <= last || len(n.Body()) == 0 || !strings.HasPrefix(n.GetHeader("Subscription-State").Value(), "active")) {
				s.t.Errorf("after CSeq %d came\n%s", last, n)
			}
			delete(known.Dialogs, n.CallID().Value())
		case <-deadline:
			s.t.Fatalf("the dialogs %v were not resumed", known.Dialogs)
		}
	}
}

func (known *facts) verifyTokens(s *shell, f *labdir.Folder) {
	if _, err := handsetClient(f).Refresh(s.t.Context(), known.RefreshToken, nil); err != nil {
		s.t.Errorf("the refresh token: %v", err)
	}
	get := func(token string) error {
		gms := xcap.Client{Root: f.Endpoints.GMS.Root, HTTPClient: f.HTTP(), Token: func(context.Context) (string, error) { return token, nil }}
		_, err := gms.Get(s.t.Context(), mcdoc.GroupPath("sip:fire@mcx.example"), xcap.Precondition{})
		return err
	}
	if err := get(known.AccessToken); err != nil {
		s.t.Errorf("the access token: %v", err)
	}
	if err := get(known.RevokedToken); xcap.StatusOf(err) != http.StatusUnauthorized {
		s.t.Errorf("the revoked token: %v", err)
	}
}

// moveToFreePorts gives a lab free ports, as if behind NAT, so that the addresses in its
// tokens and documents stay. It also replaces the authority, which expires.
func moveToFreePorts(s *shell) {
	cfg, err := config.Load(filepath.Join(s.dir, labdir.ConfigFile))
	s.check(err)
	free := config.Default(cfg.Domain, config.Site{Host: servicetest.Host(), BasePort: 1})
	free.FreePorts()
	for _, name := range config.ServerNames() {
		bound, err := service.Listen(s.t.Context(), free, name)
		s.check(err)
		defer bound.Close()
		server := cfg.Server(name)
		server.Listen = free.Server(name).Listen
		if cfg.SIP(name) != nil {
			cfg.SIP(name).Listen, cfg.SIP(name).Address = free.SIP(name).Listen, free.SIP(name).Address
		}
		s.check(os.RemoveAll(cfg.Path(server.TLS.Cert)))
	}
	authority, err := pki.NewAuthority(cfg.Domain)
	s.check(errors.Join(err, labdir.WriteConfig(cfg),
		labdir.WriteFile(cfg.Path(labdir.CAFile), authority.Cert, labdir.Public),
		labdir.WriteFile(cfg.Path(labdir.CAKeyFile), authority.Key, labdir.Private)))
}

// listen takes the place of the fixture's subscriber. Its address is a random
// one on loopback, so only another run of this test can hold it, and not for long.
func (known *facts) listen(s *shell) <-chan *sip.Request {
	sockets, err := listenSIP(known.Subscriber)
	for deadline := time.Now().Add(labtest.Patience); err != nil && time.Now().Before(deadline); {
		time.Sleep(100 * time.Millisecond)
		sockets, err = listenSIP(known.Subscriber)
	}
	s.check(err)
	notifications := make(chan *sip.Request, 100)
	subscriber, err := notify.NewSubscriber(notify.SubscriberConfig{Sockets: sockets, Observe: func(m sip.Message, _ bool) {
		if req, ok := m.(*sip.Request); ok {
			notifications <- req
		}
	}})
	s.check(err)
	s.t.Cleanup(func() { subscriber.Close() })
	return notifications
}

func listenSIP(address string) (sockets notify.Sockets, err error) {
	sockets.TCP, err = net.Listen("tcp", address)
	if err != nil {
		return sockets, err
	}
	sockets.UDP, err = net.ListenPacket("udp", sockets.TCP.Addr().String())
	if err != nil {
		sockets.TCP.Close()
	}
	return sockets, err
}
