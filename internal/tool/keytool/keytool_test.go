package keytool

import (
	"strings"
	"testing"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/lab/labtest"
)

func TestFlagValues(t *testing.T) {
	for text, want := range map[string]SharedKey{"010:ab": {10, "ab"}, "0x10:ab": {16, "ab"}, "ab": {}, "4294967296:ab": {}} {
		var got SharedKey
		if err := got.UnmarshalText([]byte(text)); got != want || (err == nil) != (want.Key != "") {
			t.Errorf("%s gave %v, %v", text, got, err)
		}
	}
	now := time.Date(2026, 1, 31, 0, 0, 0, 0, time.UTC)
	for text, want := range map[string]time.Time{
		"2026-01-31": now, "2026-01-31T02:00:00+02:00": now, "+24h": now.AddDate(0, 0, 1), "-24h": now.AddDate(0, 0, -1), "0s": {},
	} {
		var at Time
		if err := at.UnmarshalText([]byte(text)); err != nil || !at.Resolve(now).Equal(want) {
			t.Errorf("%s gave %v, %v", text, at.Resolve(now), err)
		}
	}
}

func TestFetchAndAudit(t *testing.T) {
	l := labtest.Start(t, labtest.Options{Roster: `users: [{login: alice, mcdata_id: "sip:data@mcx.example"}]`})
	signer := l.Endpoints.GMS.Signer
	for who, want := range map[string]string{"alice": "sip:alice@mcx.example", "sip:data@mcx.example": "sip:data@mcx.example", signer: signer} {
		file, err := Fetch(t.Context(), l.Dir, who, time.Time{})
		if err != nil || file.KeySets[0].URI != want {
			t.Errorf("the keys of %s: %v", who, err)
		}
	}
	foreign := Request{Who: signer, Token: l.Token("alice")}
	if _, err := foreign.Fetch(t.Context(), l.Folder); err == nil || !strings.Contains(err.Error(), "the token is that of") {
		t.Errorf("with another's token: %v", err)
	}

	records, err := Audit(t.Context(), l.Admin(), "sip:data@mcx.example", 0)
	if err != nil || len(records) != 1 || !strings.Contains(FormatAudit(records), "in clear") {
		t.Errorf("%+v, %v", records, err)
	}
	records, err = Audit(t.Context(), l.Admin(), "", 2)
	if err != nil || len(records) != 2 {
		t.Errorf("with a limit of 2: %+v, %v", records, err)
	}
}

func TestFetchBorrowsTheTransportKeyAndLeavesItsRenewal(t *testing.T) {
	const alice, data = "sip:alice@mcx.example", "sip:data@mcx.example"
	l := labtest.Start(t, labtest.Options{Roster: `users: [{login: alice, mcdata_id: "` + data + `"}]`})
	if _, err := l.Admin().PutTransportKeys(t.Context(), alice, admin.TransportKeys{Transport: admin.SharedKey(RandomKey(7))}, false); err != nil {
		t.Fatal(err)
	}
	if _, err := l.Admin().RenewTransportKeys(t.Context(), alice); err != nil {
		t.Fatal(err)
	}
	if _, err := Fetch(t.Context(), l.Dir, data, time.Time{}); err != nil {
		t.Fatal(err)
	}
	records, err := Audit(t.Context(), l.Admin(), alice, 1)
	if err != nil || records[0].Detail != "key 7 revealed" {
		t.Errorf("the last record about her key: %+v, %v", records, err)
	}
}
