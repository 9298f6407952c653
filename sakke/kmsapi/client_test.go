package kmsapi

import (
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"path"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/internal/testutil/outside"
	"github.com/mcxcore/mcxcore/sakke/mikey"
)

func clientOf(t *testing.T, handler http.HandlerFunc) *Client {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return &Client{URL: server.URL + BasePath + "/", UserURI: alice, Now: func() time.Time { return noon }}
}

// spoiled returns a client of a KMS whose every response passes through spoil.
func spoiled(t *testing.T, ours, theirs *Security, spoil func(*Response)) *Client {
	i := testIssuer()
	c := clientOf(t, func(w http.ResponseWriter, r *http.Request) {
		resp := Response{UserURI: alice, KMSURI: i.KMSURI, Time: noon, URL: "http://" + r.Host + r.RequestURI}
		if path.Base(r.URL.Path) == "init" {
			resp.Init = NewCertificate(i.Domain)
		} else {
			resp.KeySets = []KeySet{i.issue(alice, noon)}
		}
		spoil(&resp)
		_, _ = w.Write(must.Get(resp.Marshal(theirs)))
	})
	c.KMSURI, c.Security = i.KMSURI, ours
	return c
}

func TestErrorsNameTheCause(t *testing.T) {
	other := testIssuer().issue("sip:bob@example.org", noon)
	keys := func(spoil func(*KeySet)) func(*Response) {
		return func(r *Response) {
			if r.KeySets != nil {
				spoil(&r.KeySets[0])
			}
		}
	}
	cert := func(spoil func(*Certificate)) func(*Response) {
		return func(r *Response) {
			if r.Init != nil {
				spoil(r.Init)
			}
		}
	}
	none, wrongKey := func(*Response) {}, &Security{Transport: SharedKey{ID: 1, Secret: ink.Secret}}
	for _, c := range []struct {
		words        string
		kind         error
		spoil        func(*Response)
		ours, theirs *Security
	}{
		{"the RSK of", ErrInvalidKey, keys(func(k *KeySet) { k.RSK = other.RSK }), nil, nil},
		{"the SSK and PVT of", ErrInvalidKey, keys(func(k *KeySet) { k.SSK = other.SSK }), nil, nil},
		{"RSK", ErrInvalidKey, keys(func(k *KeySet) { k.RSK[100] ^= 1 }), nil, nil},
		{"its UserID is", ErrInvalidKey, keys(func(k *KeySet) { *k = other; k.UserURI = alice }), nil, nil},
		{"lies in period", ErrPeriod, keys(func(k *KeySet) { *k = testIssuer().issue(alice, noon.AddDate(0, -2, 0)) }), nil, nil},
		{"no key set for " + alice, ErrMalformed, keys(func(k *KeySet) { *k = other }), nil, nil},
		{"the key set of", ErrRevoked, keys(func(k *KeySet) { k.Revoked = true }), nil, nil},
		{"the certificate of", ErrRevoked, cert(func(c *Certificate) { c.Revoked = true }), nil, nil},
		{"not valid at", ErrPeriod, cert(func(c *Certificate) { c.ValidTo = noon.Add(-time.Hour) }), nil, nil},
		{"PubAuthKey", ErrInvalidKey, cert(func(c *Certificate) { c.PubAuthKey[9] ^= 1 }), nil, nil},
		{"UserIdFormat", ErrMalformed, cert(func(c *Certificate) { c.UserIDFormat = "1" }), nil, nil},
		{"period", ErrMalformed, cert(func(c *Certificate) { c.KeyPeriod = 0 }), nil, nil},
		{`KMS "other"`, ErrMalformed, cert(func(c *Certificate) { c.KMSURI = "other" }), nil, nil},
		{"is not signed", ErrSignature, none, security, nil},
		{"the key differs", ErrSignature, none, security, wrongKey},
		{"wrapped under a transport key", ErrInvalidKey, none, nil, security},
		{"does not unwrap", ErrInvalidKey, none, &Security{Transport: trk, Integrity: &ink}, &Security{Transport: ink, Integrity: &ink}},
		{"1h0m0s away", ErrSignature, func(r *Response) { r.Time = noon.Add(-time.Hour) }, security, security},
		{"it answers", ErrSignature, func(r *Response) { r.URL += "/x" }, security, security},
	} {
		_, err := spoiled(t, c.ours, c.theirs, c.spoil).KeySet(t.Context(), alice, time.Time{})
		if !errors.Is(err, c.kind) || !strings.Contains(err.Error(), c.words) {
			t.Errorf("got %v, want %v with %q", err, c.kind, c.words)
		}
	}
}

func TestTheRightKeySetIsChosenOfSeveral(t *testing.T) {
	i := testIssuer()
	client := spoiled(t, security, security, func(r *Response) {
		if r.KeySets != nil {
			r.KeySets = append(r.KeySets, i.issue("sip:bob@example.org", noon), i.issue(alice, noon.AddDate(0, 0, 30)))
		}
	})
	for _, at := range []time.Time{noon, noon.AddDate(0, 0, 30)} {
		if keys, err := client.KeySet(t.Context(), alice, at); err != nil || keys.URI != alice || keys.Period != i.PeriodAt(at) {
			t.Errorf("%s: %+v, %v", at, keys, err)
		}
	}
}

func TestAnotherVendorsKMS(t *testing.T) {
	answers := map[string][]byte{}
	for _, name := range []string{"init", "keyprov"} {
		answers[name] = outside.ReadData(t, "kms-data/kms-responses/hextext-"+name+".xml")
	}
	client := clientOf(t, func(w http.ResponseWriter, r *http.Request) { _, _ = w.Write(answers[path.Base(r.URL.Path)]) })
	client.Now = func() time.Time { return time.Date(2021, 5, 17, 13, 25, 16, 0, time.UTC) }
	var reports []string
	client.Report = func(_, text string) { reports = append(reports, text) }

	keys, err := client.KeySet(t.Context(), "", time.Time{})
	if err != nil || keys.URI != "alice@org.com" || keys.Domain.UIDForm != mikey.UIDHex {
		t.Fatalf("%+v, %v", keys, err)
	}
	for _, want := range []string{"no time zone", "no xsi:type", "counts from 1970"} {
		if !slices.ContainsFunc(reports, func(text string) bool { return strings.Contains(text, want) }) {
			t.Errorf("no report says %q: %q", want, reports)
		}
	}
}

func TestRefusalsThatAreNoKmsError(t *testing.T) {
	for body, want := range map[string]string{"upstream is down\nmore": "upstream is down", "<html>": "Bad Gateway", "": "Bad Gateway"} {
		_, err := clientOf(t, func(w http.ResponseWriter, _ *http.Request) {
			w.WriteHeader(http.StatusBadGateway)
			_, _ = io.WriteString(w, body)
		}).Init(t.Context())
		if e, ok := errors.AsType[*Error](err); !ok || *e != (Error{http.StatusBadGateway, want}) {
			t.Errorf("%q gave %v", body, err)
		}
	}
}
