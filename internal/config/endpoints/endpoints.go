// Package endpoints reads and writes endpoints.json, the file that tells
// clients where a core is. A lab writes it; written by hand, it describes
// another vendor's core.
package endpoints

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
)

// Endpoints are the addresses of one core.
type Endpoints struct {
	Domain string `json:"domain"`
	// CA is a PEM file of certificates to trust beside the system's. In the
	// file it is relative to the file; Load makes it a usable path.
	CA      string `json:"ca,omitempty"`
	IdMS    IdMS   `json:"idms"`
	KMS     KMS    `json:"kms"`
	CMS     XCAP   `json:"cms"`
	GMS     XCAP   `json:"gms"`
	IMS     IMS    `json:"ims,omitzero"`
	Console string `json:"console,omitempty"`
	Proxy   string `json:"proxy,omitempty"` // the HTTP proxy of TS 24.482 annex A
	// SignallingProtection says that handsets are told to protect their SIP bodies.
	SignallingProtection bool `json:"signalling_protection,omitempty"`
}

// IdMS locates the OpenID provider.
type IdMS struct {
	Issuer string `json:"issuer"`
	// These three stand in for discovery, at a provider that has none.
	AuthorizationEndpoint string `json:"authorization_endpoint,omitempty"`
	TokenEndpoint         string `json:"token_endpoint,omitempty"`
	JWKSURI               string `json:"jwks_uri,omitempty"`
}

// IMS locates a handset's SIP next hop. Without one, the tools subscribe at the
// CMS and GMS directly.
type IMS struct {
	SIP string `json:"sip"`           // host and port, for UDP and TCP
	URL string `json:"url,omitempty"` // the admin API of the lab's stand-in
}

// KMS locates the key management server.
type KMS struct {
	URL string `json:"url"`
	URI string `json:"uri"` // its name, which is hashed into every UID
}

// XCAP locates the CMS or the GMS.
type XCAP struct {
	Root   string `json:"xcap_root"`
	SIP    string `json:"sip"` // host and port, for UDP and TCP
	PSI    string `json:"psi"`
	Signer string `json:"signer,omitempty"` // the identity that signs group keys
}

// Load reads and checks the file at path.
func Load(path string) (Endpoints, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return Endpoints{}, err
	}
	e, err := parse(data)
	if err != nil {
		return Endpoints{}, fmt.Errorf("%s: %w", path, err)
	}
	if e.CA != "" && !filepath.IsAbs(e.CA) {
		e.CA = filepath.Join(filepath.Dir(path), e.CA)
	}
	return e, nil
}

func parse(data []byte) (Endpoints, error) {
	var e Endpoints
	data = bytes.TrimPrefix(data, []byte("\uFEFF"))
	if err := json.Unmarshal(data, &e); err != nil {
		if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
			err = fmt.Errorf("line %d: %w", 1+bytes.Count(data[:syntax.Offset], []byte("\n")), err)
		}
		return e, err
	}
	var problems []error
	urls := [][2]string{{"idms.issuer", e.IdMS.Issuer}}
	if e.IdMS.Issuer == "" && e.IdMS.AuthorizationEndpoint+e.IdMS.TokenEndpoint != "" {
		urls = [][2]string{{"idms.authorization_endpoint", e.IdMS.AuthorizationEndpoint}, {"idms.token_endpoint", e.IdMS.TokenEndpoint}}
	}
	urls = append(urls, [2]string{"kms.url", e.KMS.URL}, [2]string{"cms.xcap_root", e.CMS.Root}, [2]string{"gms.xcap_root", e.GMS.Root})
	for _, field := range urls {
		u, err := url.Parse(field[1])
		if err != nil || u.Host == "" || (u.Scheme != "https" && u.Scheme != "http") {
			problems = append(problems, fmt.Errorf("%s is %q, but must be an http or https URL", field[0], field[1]))
		}
	}
	return e, errors.Join(problems...)
}
