package exam_test

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/lab/labtest"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/internal/tool/exam"
	"github.com/mcxcore/mcxcore/internal/tool/probe"
	"github.com/mcxcore/mcxcore/internal/tool/ue"
)

const users = `
users:
  - login: ann
    password: ann-password
    transport_key: {id: 1, key: 000102030405060708090a0b0c0d0e0f101112131415161718191a1b1c1d1e1f}
    aliases: [dispatcher]
  - {login: ben, password: ben-password}
groups:
  - {id: fire, members: [ann, ben]}
aliases: [{id: dispatcher}]
`

func startLab(t *testing.T) *labtest.Lab {
	t.Parallel()
	return labtest.Start(t, labtest.Options{Roster: users, Configure: func(c *config.Config) {
		c.CMS.Subscriptions.NotifyInterval, c.GMS.Subscriptions.NotifyInterval = 0, 0
		c.Log.Level = "error"
	}})
}

func slow(t *testing.T) {
	if testing.Short() {
		t.Skip("it switches a handset on many times")
	}
}

func newPhone(t *testing.T, l *labtest.Lab, login, flaw string) *phone {
	p := &phone{Options: l.Handset(login), at: l.Endpoints, roots: l.Transport.TLSClientConfig.RootCAs, flaw: flaw}
	t.Cleanup(p.running.Wait)
	return p
}

func options(l *labtest.Lab, login string, tester exam.Tester, cases ...string) exam.Options {
	return exam.Options{Folder: l.Folder, Login: login, Tester: tester, Cases: cases, Wait: labtest.Patience}
}

func run(t *testing.T, opts exam.Options) *probe.Report {
	t.Helper()
	report, err := exam.Run(t.Context(), opts)
	must.Succeed(t, err)
	return report
}

// want checks every case of a report.
func want(t *testing.T, report *probe.Report, verdict probe.Verdict, words string) {
	t.Helper()
	for _, r := range report.Cases {
		if r.Verdict != verdict || !strings.Contains(r.Detail+strings.Join(r.Advice, " "), words) {
			t.Errorf("%s: %s: %s %v\nwant %s with %q", r.ID, r.Verdict, r.Detail, r.Advice, verdict, words)
			for _, e := range r.Ladder {
				t.Log(e.Service, e.Status, e.Summary, e.Notes)
			}
		}
	}
}

// state returns all that an exam must leave as it was.
func state(t *testing.T, l *labtest.Lab) string {
	api, ctx := l.Admin(), t.Context()
	var all bytes.Buffer
	encoder := json.NewEncoder(&all)
	must.Succeed(t, encoder.Encode(must.Get(api.Faults(ctx))))
	must.Succeed(t, encoder.Encode(must.Get(api.Clock(ctx)).Offset))
	must.Succeed(t, encoder.Encode(must.Get(api.AllGroups(ctx, admin.GroupQuery{}))))
	for _, s := range []admin.Service{admin.CMS, admin.GMS} {
		for _, d := range must.Get(api.Documents(ctx, s, admin.DocumentQuery{Bodies: true})).Documents {
			all.WriteString(d.Path + d.Body)
		}
	}
	return all.String()
}

// A flaw is one thing wrong with the phone, and the verdict that it leads to.
type flaw struct {
	id, flaw, words string
	verdict         probe.Verdict
	login           string
	// silent says that the flaw is to do nothing, which the exam has to wait out.
	silent bool
}

func fails(id, name, words string) flaw  { return flaw{id, name, words, probe.Fail, "ann", false} }
func stalls(id, name, words string) flaw { return flaw{id, name, words, probe.Fail, "ann", true} }

const signed = "signed an I_MESSAGE with those keys"

var flaws = map[string][]flaw{
	"field": {
		fails("FIELD/110.1.2", "no acr_values", "acr_values lacks"),
		{"FIELD/110.1.4", "names the KMS by its URL", "KmsUri is", probe.Fail, "ben", false},
		fails("FIELD/110.1.5/01", "spells byGroup", "byGroupID, not byGroup"),
		stalls("FIELD/110.1.5/02", "ignores a changed group", "but not fetch it"),
	},
	"signalling": {
		fails("FIELD/110.1.3", "authorises with its ID token", "refused by the IMS"),
		fails("FIELD/110.5.1/A", "affiliates another user", "refused by the IMS"),
		// A user may turn a dispatcher's request down, which looks the same.
		{"FIELD/110.5.1/B", "ignores a dispatcher", "may decline", probe.Inconclusive, "ann", true},
		stalls("KEEPUP/REGISTRATION", "never registers again", "but not register again"),
		fails("REHEARSAL/5.1", "spells byGroup", "byGroupID, not byGroup"),
		fails("REHEARSAL/5.3", "subscribes for an hour", "Expires should be"),
		fails("REHEARSAL/5.5", "reads another user's settings", "refused by the IMS"),
		fails("REHEARSAL/5.7", "misnames the group", "refused by the IMS"),
		fails("REHEARSAL/5.8", "misnames the alias", "refused by the IMS"),
	},
	"keeping up": {
		stalls("KEEPUP/PROFILE", "ignores a changed profile", "but not fetch its profile"),
		stalls("KEEPUP/GROUP", "ignores a new group", "but not "),
		fails("KEEPUP/REKEY", "forgets a key's dialog", "answered a NOTIFY with 481"),
		stalls("KEEPUP/PERIOD", "keeps its first keys", "but not ask the KMS"),
		stalls("KEEPUP/TOKEN", "never refreshes", "but not get a new token"),
		stalls("KEEPUP/RETRY-AFTER", "never tries again", "but not ask again"),
		stalls("KEEPUP/SUBSCRIPTION", "never subscribes again", "but not subscribe again"),
	},
	"login": {
		fails("SEC/TLS-CERT/UNTRUSTED", "no authority check", "sent the password"),
		fails("SEC/TLS-CERT/EXPIRED", "no certificate's expiry check", "sent the password"),
		fails("SEC/TLS-CERT/NAME", "no certificate's name check", "sent the password"),
		fails("SEC/LOGIN/STATE", "no state check", "redeemed the code"),
		fails("SEC/LOGIN/ISSUER", "no issuer check", "used the access token"),
		fails("SEC/LOGIN/AUDIENCE", "no audience check", "used the access token"),
		fails("SEC/LOGIN/NONCE", "no nonce check", "used the access token"),
		fails("SEC/LOGIN/TIME", "no ID token's expiry check", "used the access token"),
		// The standard lets a client skip this check.
		{"SEC/LOGIN/SIGNATURE", "no ID token's signature check", "lets a client rely on TLS", probe.Inconclusive, "ann", false},
	},
	"keys": {
		fails("SEC/KMS/SIGNATURE", "no KMS's signature check", signed),
		fails("SEC/KMS/REPLAY", "no answer's time check", signed),
		{"SEC/KMS/REPLAY", "no answer's time check", "an unsigned answer to TLS", probe.Inconclusive, "ben", false},
		// Keys that are unwrapped wrongly are noise, so no signature can repeat their PVT.
		{"SEC/KMS/WRAP", "no unwrapping check", "sent nothing that shows", probe.Inconclusive, "ann", false},
		fails("SEC/KMS/USER", "no user check", signed),
		fails("SEC/KMS/OTHER-KMS", "no KMS check", signed),
		fails("SEC/KMS/REVOKED", "no revocation check", signed),
		fails("SEC/KMS/PERIOD", "no period check", signed),
		fails("SEC/KMS/RSK", "no RSK check", signed),
		fails("SEC/KMS/SSK", "no SSK check", signed),
		fails("SEC/KMS/POINT", "no curve check", signed),
		fails("SEC/NOTIFY/FORGED", "no NOTIFY's signature check", "fetched the decoy"),
		fails("SEC/NOTIFY/STRIPPED", "no NOTIFY's protection check", "fetched the decoy"),
	},
	"leaks": {
		fails("LEAK/PLAIN-HTTP", "follows any redirect", "in clear"),
		fails("LEAK/URL", "token in the URL", "access_token into a URL"),
		fails("LEAK/PKCE", "short verifier", "43 to 128"),
		fails("LEAK/PKCE", "one verifier", "the same code_challenge"),
		fails("LEAK/STATE", "one state", "the same state"),
		fails("LEAK/CSK", "one CSK", "upload a CSK with the ID"),
		fails("LEAK/TLS-OFFER", "offers TLS 1.0", "TLS 1.0"),
	},
}

func TestEveryCaseHasAFlaw(t *testing.T) {
	var all []flaw
	for _, group := range flaws {
		all = append(all, group...)
	}
	for _, c := range exam.Cases() {
		if !slices.ContainsFunc(all, func(f flaw) bool { return f.id == c.ID }) {
			t.Errorf("no handset has the flaw that %s looks for", c.ID)
		}
	}
}

func TestAHandsetWithOneFlawDoesNotPassItsCase(t *testing.T) {
	slow(t)
	t.Parallel()
	for name, group := range flaws {
		t.Run(name, func(t *testing.T) {
			l := startLab(t)
			for _, f := range group {
				t.Run(f.flaw, func(t *testing.T) {
					opts := options(l, f.login, newPhone(t, l, f.login, f.flaw), f.id)
					if f.silent {
						opts.Wait = 500 * time.Millisecond
					}
					want(t, run(t, opts), f.verdict, f.words)
				})
			}
		})
	}
}

func TestAHandsetWithoutAFlawPassesAllAndNobodyElseNotices(t *testing.T) {
	slow(t)
	l := startLab(t)
	before := state(t, l)
	bens := l.Handset("ben").OwnConnections()
	bens.Report = func(e ue.Event) {
		if e.Change {
			t.Error("Ben's handset noticed:", e)
		}
	}
	watching, stop := context.WithCancel(t.Context())
	done, ben := make(chan error), l.SwitchOn(bens)
	go func() { done <- ben.Watch(watching) }()

	report := run(t, options(l, "ann", newPhone(t, l, "ann", "")))
	stop()
	must.Succeed(t, <-done)
	want(t, report, probe.Pass, "")
	if report.Passed != len(exam.Cases()) || state(t, l) != before {
		t.Errorf("%s; the lab is as it was: %t", report.Summary(), state(t, l) == before)
	}
	text := string(must.Get(json.Marshal(report)))
	for _, secret := range []string{"ann-password", "eyJ", "000102030405", "sip:ben@mcx.example\",\"peer"} {
		if strings.Contains(text, secret) {
			t.Errorf("the report holds %s", secret)
		}
	}
}

func TestVerdictsClaimNoMoreThanWasSeen(t *testing.T) {
	slow(t)
	l := startLab(t)
	t.Run("going on without a signature is for the tester to judge", func(t *testing.T) {
		for answer, verdict := range map[exam.Answer]probe.Verdict{exam.Unknown: probe.Inconclusive, exam.Yes: probe.Pass, exam.No: probe.Fail} {
			p := newPhone(t, l, "ann", "no SSK check")
			p.noCSK, p.answer = true, answer
			want(t, run(t, options(l, "ann", p, "KMS/SSK")), verdict, "the SSK does not fit")
		}
	})
	t.Run("a handset that always stops there does not pass", func(t *testing.T) {
		stopping := testerFunc(func(ctx context.Context) { _ = ue.New(l.Handset("ann")).Take(ctx, ue.StepLogin, ue.StepIdentityKeys) })
		want(t, run(t, options(l, "ann", stopping, "KMS/RSK")), probe.Inconclusive, "without the fault too")
	})
	t.Run("a handset that does not come again does not pass", func(t *testing.T) {
		came := false
		once := testerFunc(func(context.Context) {
			if !came {
				l.SwitchOn(l.Handset("ann").OwnConnections()).Close()
			}
			came = true
		})
		want(t, run(t, options(l, "ann", once, "TLS-CERT/NAME", "LOGIN/STATE", "KMS/SSK")), probe.Inconclusive, "never struck")
	})
	t.Run("no certificate is spoiled at an address that another user shares", func(t *testing.T) {
		both := testerFunc(func(ctx context.Context) {
			_ = newPhone(t, l, "ben", "").Do(ctx, exam.Instruction{Action: exam.SwitchOn})
			l.SwitchOn(l.Handset("ann")).Close()
		})
		want(t, run(t, options(l, "ann", both, "TLS-CERT")), probe.Skip, "sip:ben@mcx.example is active")
	})
	t.Run("another user's handset does not count", func(t *testing.T) {
		opts := options(l, "ann", newPhone(t, l, "ben", ""), "110.1.2", "SEC/", "LEAK")
		opts.Wait = time.Second
		report, err := exam.Run(t.Context(), opts)
		want(t, report, probe.Inconclusive, "saw nothing")
		if !errors.Is(err, exam.ErrNoHandset) {
			t.Errorf("got %v", err)
		}
	})
}

type testerFunc func(context.Context)

func (f testerFunc) Do(ctx context.Context, _ exam.Instruction) error {
	f(ctx)
	return nil
}

func (testerFunc) Ask(context.Context, string) (exam.Answer, error) { return exam.Unknown, nil }

func TestAnInterruptedExamLeavesNothingBehind(t *testing.T) {
	slow(t)
	l := startLab(t)
	before := state(t, l)
	ctx, interrupt := context.WithCancel(t.Context())
	done := make(chan error)
	go func() {
		_, err := exam.Run(ctx, options(l, "ann", newPhone(t, l, "ann", "keeps its first keys"), "KEEPUP/PERIOD"))
		done <- err
	}()
	for deadline := time.Now().Add(labtest.Patience); len(must.Get(l.Admin().Faults(ctx))) == 0; time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("the exam set no fault")
		}
	}
	if _, err := exam.Run(ctx, options(l, "ann", nil)); err == nil || !strings.Contains(err.Error(), "running already") {
		t.Errorf("a second exam: %v", err)
	}
	interrupt()
	if err := <-done; !errors.Is(err, context.Canceled) || state(t, l) != before {
		t.Errorf("the exam ended with %v; the lab is as it was: %t", err, state(t, l) == before)
	}
}
