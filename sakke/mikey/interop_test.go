package mikey

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/internal/testutil/outside"
	"github.com/mcxcore/mcxcore/sakke"
	"github.com/mcxcore/mcxcore/sakke/eccsi"
)

type hexBytes []byte

func (h *hexBytes) UnmarshalText(text []byte) (err error) {
	*h, err = hex.AppendDecode(nil, text)
	return err
}

func readVectors[T any](t *testing.T, name string) (v T) {
	t.Helper()
	if err := json.Unmarshal(outside.ReadData(t, "kms-data/"+name), &v); err != nil {
		t.Fatal(err)
	}
	return v
}

type domainVector struct {
	KMSURI         string `json:"kms_uri"`
	Period, Offset uint64
	Enc            hexBytes `json:"pub_enc_key"`
	Auth           hexBytes `json:"pub_auth_key"`
}

type userVector struct {
	URI                string
	Number             uint64 `json:"period_no"`
	UID, RSK, SSK, PVT hexBytes
}

type messageVector struct {
	Name, Initiator, Responder string
	InitiatorKMS               string `json:"initiator_kms_uri"`
	Number                     uint64 `json:"period_no"`
	Message                    []byte `json:"i_message"`
	CSBID                      KeyID  `json:"csb_id"`
	KeyID                      KeyID  `json:"key_id"`
	Rand, Key                  hexBytes
}

func TestThirdPartyUIDs(t *testing.T) {
	type vector struct {
		domainVector
		userVector
	}
	vectors := readVectors[[]vector](t, "uid.json")
	if len(vectors) == 0 {
		t.Fatal("no vectors")
	}
	for _, v := range vectors {
		d := Domain{KMSURI: v.KMSURI, KeyPeriod: v.Period, KeyOffset: v.Offset}
		got := d.UID(v.URI, v.Number)
		if !bytes.Equal(got[:], v.UID) {
			t.Errorf("UID of %+v is %s", v, got)
		}
	}
}

func TestThirdPartyDerivations(t *testing.T) {
	v := readVectors[struct {
		GUK []struct {
			GMK   hexBytes
			URI   string
			GMKID KeyID `json:"gmk_id"`
			GUKID KeyID `json:"guk_id"`
		} `json:"guk_id"`
		SRTP []struct {
			Key, Rand hexBytes
			CSID      uint8    `json:"cs_id"`
			CSBID     KeyID    `json:"csb_id"`
			Master    hexBytes `json:"master_key"`
			Salt      hexBytes `json:"master_salt"`
		}
		DPCK []struct {
			DPPK, DPCK hexBytes
			ID         KeyID `json:"dppk_id"`
		}
	}](t, "kdf.json")
	if len(v.GUK) == 0 || len(v.SRTP) == 0 || len(v.DPCK) == 0 {
		t.Fatal("a list of vectors is empty")
	}
	for _, c := range v.GUK {
		got := (Key{ID: c.GMKID, Secret: [16]byte(c.GMK)}).UserKeyID(c.URI)
		if got != c.GUKID {
			t.Errorf("GUK-ID is %s, want %s", got, c.GUKID)
		}
	}
	for _, c := range v.SRTP {
		master, salt := Key{Secret: [16]byte(c.Key), Rand: c.Rand}.SRTP(c.CSID, c.CSBID)
		if !bytes.Equal(master, c.Master) || !bytes.Equal(salt, c.Salt) {
			t.Errorf("SRTP key and salt are %x and %x, want %x and %x", master, salt, c.Master, c.Salt)
		}
	}
	for _, c := range v.DPCK {
		got := PayloadKey(c.DPPK, c.ID)
		if !bytes.Equal(got, c.DPCK) {
			t.Errorf("DPCK is %x, want %x", got, c.DPCK)
		}
	}
}

func TestThirdPartyMessages(t *testing.T) {
	plain := &KeyParameters{}
	alea := &KeyParameters{
		Revoked: true, Activation: time.Unix(0x68d7eafa, 0).UTC(), Expiry: time.Unix(0xffffffff, 0).UTC(),
		Groups: []string{"sip:g4.chat@veronica-cluster"},
	}
	for file, wants := range map[string][]outcome{
		"streamwide":      {{plain, nil}, {plain, nil}, {plain, nil}, {plain, []string{"SRTP-ID map", "not encrypted"}}},
		"alea":            {{alea, []string{"status is 0"}}},
		"period-mismatch": {{plain, []string{"keyed for period 1518"}}, {plain, []string{"keyed for period 1540"}}},
		"thales-ids":      {{nil, []string{"low word", "unknown layout"}}},
	} {
		t.Run(file, func(t *testing.T) {
			v := readVectors[struct {
				KMS      domainVector
				Users    []userVector
				Messages []messageVector
			}](t, "imessage-"+file+".json")
			if len(v.Messages) != len(wants) {
				t.Fatalf("%d messages, want %d", len(v.Messages), len(wants))
			}
			sets := vectorKeySets(t, v.KMS, v.Users)
			for i, m := range v.Messages {
				t.Run(m.Name, func(t *testing.T) { wants[i].check(t, openVector(t, m, sets)) })
			}
		})
	}
}

func vectorKeySets(t *testing.T, kms domainVector, users []userVector) (sets []*KeySet) {
	t.Helper()
	d := &Domain{
		KMSURI: kms.KMSURI, KeyPeriod: kms.Period, KeyOffset: kms.Offset,
		PubEncKey: must.Get(sakke.NewPublicKey(kms.Enc)), PubAuthKey: must.Get(eccsi.NewPublicKey(kms.Auth)),
	}
	for _, u := range users {
		keys := must.Get(NewKeySet(d, u.URI, u.Number, u.RSK, u.SSK, u.PVT))
		if err := keys.Validate(); err != nil {
			t.Error(err)
		}
		sets = append(sets, keys)
	}
	return sets
}

func openVector(t *testing.T, v messageVector, sets []*KeySet) *Opened {
	t.Helper()
	keys := sets[slices.IndexFunc(sets, func(k *KeySet) bool { return k.URI == v.Responder && k.Period == v.Number })]
	from := Party{URI: v.Initiator}
	if v.InitiatorKMS != "" {
		other := *keys.Domain
		other.KMSURI = v.InitiatorKMS
		from.Domain = &other
	}
	m := must.Get(Parse(v.Message))
	o, err := m.Open(keys, from)
	if err != nil {
		t.Fatal(err)
	}
	if !m.IsFor(keys) || m.CSBID != v.CSBID {
		t.Errorf("IsFor is %t and the CSB-ID %s, want %s", m.IsFor(keys), m.CSBID, v.CSBID)
	}
	checkKey(t, o.Key, Key{v.KeyID, [16]byte(v.Key), v.Rand})
	return o
}

// An outcome is what opening a message should give besides its key.
type outcome struct {
	parameters *KeyParameters
	notes      []string // a part of each
}

func (want outcome) check(t *testing.T, o *Opened) {
	t.Helper()
	got, wanted := must.Get(json.Marshal(o.Parameters)), must.Get(json.Marshal(want.parameters))
	if !bytes.Equal(got, wanted) {
		t.Errorf("parameters are %s, want %s", got, wanted)
	}
	if !slices.EqualFunc(o.Notes, want.notes, strings.Contains) {
		t.Errorf("notes are %q, want %q", o.Notes, want.notes)
	}
}
