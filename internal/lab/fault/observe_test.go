package fault

import (
	"crypto/tls"
	"testing"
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
