package fault

import (
	"crypto/tls"
	"strings"
	"testing"

	"github.com/emiago/sipgo/sip"

	"github.com/mcxcore/mcxcore/xcap/notify"
)

func TestTLSOffersAreJudgedByRFC8996AndRFC9325(t *testing.T) {
	modern := []uint16{tls.TLS_AES_128_GCM_SHA256, tls.TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256, 0x0A0A, 0x00FF}
	upTo12 := []uint16{tls.VersionTLS12, tls.VersionTLS11, tls.VersionTLS10}
	for want, hello := range map[string]*tls.ClientHelloInfo{
		SoundOffer:                                {SupportedVersions: upTo12, CipherSuites: modern}, // The lower ones are implied.
		BrokenOffer + "TLS 1.0, TLS 1.1":          {SupportedVersions: upTo12, Extensions: []uint16{43}},
		BrokenOffer + "TLS 1.1":                   {SupportedVersions: upTo12[1:]},
		BrokenOffer + "RC4, no encryption":        {CipherSuites: []uint16{0x003B, tls.TLS_ECDHE_RSA_WITH_RC4_128_SHA, tls.TLS_RSA_WITH_RC4_128_SHA}},
		BrokenOffer + "export or DES ciphers":     {CipherSuites: []uint16{0x0009}},
		OutdatedOffer + "3DES, RSA key transport": {CipherSuites: []uint16{tls.TLS_RSA_WITH_AES_128_GCM_SHA256, tls.TLS_RSA_WITH_3DES_EDE_CBC_SHA}},
	} {
		got := describeOffer(hello)
		if got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

// FuzzTextsFromHandsets shows that no text which a handset chooses can stop the
// injector, and that a spoiled document is never the original changed in place.
func FuzzTextsFromHandsets(f *testing.F) {
	f.Add("sip:ann@[::1]:5060;transport=tcp")
	f.Add("SIP/2.0/UDP a, SIP/2.0/TCP 192.0.2.7:1;received=192.0.2.8;rport")
	f.Add(`<d:document sel="a.user-profile/users/u/mcptt-user-profile-0.xml"/><SignatureValue>AAAAAAAAAAAAAAAA`)
	f.Add(">" + strings.Repeat("0F", 200) + "</k:GKTP>")
	f.Fuzz(func(t *testing.T, text string) {
		request := sip.NewRequest(sip.SUBSCRIBE, sip.Uri{})
		request.AppendHeader(sip.NewHeader("Via", text))
		request.AppendHeader(sip.NewHeader("Contact", text))
		originOf(&notify.Exchange{Request: request})
		addressOf(contactHost(text))
		diff, protected := []byte(text), notify.Subscription{State: []byte{1}}
		for _, spoiled := range [][]byte{withDecoy(nil, protected, diff), withWrongMIKEYSignature(nil, protected, diff), withWrongSignature(diff)} {
			if string(diff) != text || spoiled != nil && string(spoiled) == text {
				t.Errorf("%q became %q", diff, spoiled)
			}
		}
	})
}
