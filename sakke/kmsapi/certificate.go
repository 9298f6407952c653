package kmsapi

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/beevik/etree"

	"github.com/mcxcore/mcxcore/internal/mc/mcid"
	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
	"github.com/mcxcore/mcxcore/sakke"
	"github.com/mcxcore/mcxcore/sakke/eccsi"
	"github.com/mcxcore/mcxcore/sakke/mikey"
)

// hashedUIDFormat is the UserIdFormat of the UID in TS 33.180 F.2.1.
const hashedUIDFormat = "2"

// A Certificate is a KmsCertificate (TS 33.180 D.3.2): the public parameters of
// one KMS. Despite its name it is trusted for the channel it came by.
type Certificate struct {
	// External marks the certificate of another domain; the KMS's own is the root.
	External        bool
	SecurityGateway bool
	CertURI         string // optional name of this certificate
	KMSURI          string
	Issuer          string    // optional
	ValidFrom       time.Time // zero: always has been
	ValidTo         time.Time // zero: no end
	Revoked         bool
	UserIDFormat    string // "" means "2", the only one Domain supports
	KeyPeriod       uint64 // seconds
	KeyOffset       uint64 // seconds
	PubEncKey       []byte // the SAKKE key Z
	PubAuthKey      []byte // the ECCSI key KPAK
	ParameterSet    uint64 // 0 means 1, the only one defined
	// Domains lists the domain names whose users this KMS serves.
	Domains []string
	// UIDForm says how a UID becomes an identifier in this domain. Vendors
	// differ, and the standard has no field for it: a form other than the raw
	// one travels in an extension attribute.
	UIDForm mikey.UIDForm
}

// Domain checks the certificate's keys and returns them in the form that
// package mikey takes. It costs milliseconds, so keep the result. A revoked
// certificate is an error.
func (c *Certificate) Domain() (*mikey.Domain, error) {
	if c.Revoked {
		return nil, fmt.Errorf("the certificate of %s is %w", c.KMSURI, ErrRevoked)
	}
	format := cmp.Or(c.UserIDFormat, hashedUIDFormat)
	if format != hashedUIDFormat {
		return nil, fmt.Errorf("%w: the certificate of %s has UserIdFormat %q; only 2 is supported", ErrMalformed, c.KMSURI, format)
	}
	if c.ParameterSet > 1 {
		return nil, fmt.Errorf("%w: the certificate of %s has ParameterSet %d; only 1 is defined", ErrMalformed, c.KMSURI, c.ParameterSet)
	}
	d := &mikey.Domain{KMSURI: c.KMSURI, KeyPeriod: c.KeyPeriod, KeyOffset: c.KeyOffset, UIDForm: c.UIDForm}
	var err error
	d.PubEncKey, err = sakke.NewPublicKey(c.PubEncKey)
	if err != nil {
		return nil, fmt.Errorf("%w: PubEncKey of %s: %w", ErrInvalidKey, c.KMSURI, err)
	}
	d.PubAuthKey, err = eccsi.NewPublicKey(c.PubAuthKey)
	if err != nil {
		return nil, fmt.Errorf("%w: PubAuthKey of %s: %w", ErrInvalidKey, c.KMSURI, err)
	}
	if err := d.Validate(); err != nil {
		return nil, fmt.Errorf("%w: the certificate of %s: %w", ErrMalformed, c.KMSURI, err)
	}
	return d, nil
}

// NewCertificate returns a root certificate for d, with no optional field set.
func NewCertificate(d *mikey.Domain) *Certificate {
	return &Certificate{
		KMSURI:     d.KMSURI,
		KeyPeriod:  d.KeyPeriod,
		KeyOffset:  d.KeyOffset,
		PubEncKey:  d.PubEncKey.Bytes(),
		PubAuthKey: d.PubAuthKey.Bytes(),
		UIDForm:    d.UIDForm,
	}
}

// ValidAt reports whether t lies between ValidFrom and ValidTo.
func (c *Certificate) ValidAt(t time.Time) bool {
	return !t.Before(c.ValidFrom) && (c.ValidTo.IsZero() || !t.After(c.ValidTo))
}

// Serves reports whether Domains lists the domain of a user's or server's URI.
func (c *Certificate) Serves(uri string) bool {
	host := mcid.Host(uri)
	return host != "" && slices.ContainsFunc(c.Domains, func(domain string) bool { return mcid.Host(domain) == host })
}

// Marshal writes the certificate as a document of its own.
func (c *Certificate) Marshal() []byte { return serialize(c.element()) }

// ParseCertificates returns every KmsCertificate in a document, which may be a
// lone certificate or any response. It checks no signature.
func ParseCertificates(data []byte) ([]Certificate, error) {
	root, err := parseRoot(data)
	if err != nil {
		return nil, err
	}
	var r reader
	all := r.certificates(root)
	if len(all) == 0 {
		r.fail("<%s> holds no <KmsCertificate>", root.Local())
	}
	if r.err != nil {
		return nil, r.err
	}
	return all, nil
}

// certificates reads those at or below e, whether in SignedKmsCertificate or not.
func (r *reader) certificates(e xmldoc.Element) []Certificate {
	if e.Local() == "KmsCertificate" {
		return []Certificate{r.certificate(e)}
	}
	var all []Certificate
	for child := range e.Children() {
		all = append(all, r.certificates(child)...)
	}
	return all
}

func (r *reader) certificate(e xmldoc.Element) Certificate {
	r.require(e, "KmsUri", "UserIdFormat", "UserKeyPeriod", "UserKeyOffset", "PubEncKey", "PubAuthKey")
	gateway, _ := strconv.ParseBool(e.Attr("IsSecurityGateway")) // false when absent
	c := Certificate{
		External:        e.Attr("Role") == "External",
		SecurityGateway: gateway,
		CertURI:         r.text(e, "CertUri"),
		KMSURI:          r.text(e, "KmsUri"),
		Issuer:          r.text(e, "Issuer"),
		ValidFrom:       r.time(e, "ValidFrom"),
		ValidTo:         r.time(e, "ValidTo"),
		Revoked:         r.flag(e, "Revoked"),
		UserIDFormat:    r.text(e, "UserIdFormat"),
		KeyPeriod:       r.number(e, "UserKeyPeriod"),
		KeyOffset:       r.number(e, "UserKeyOffset"),
		PubEncKey:       r.hex(e, "PubEncKey"),
		PubAuthKey:      r.hex(e, "PubAuthKey"),
		ParameterSet:    r.number(e, "ParameterSet"),
		Domains:         values(r.child(e, "KmsDomainList"), "KmsDomain"),
	}
	if form, ok := e.LookupAttr(extensionNS, "UidForm"); ok {
		if err := c.UIDForm.UnmarshalText([]byte(form.Value)); err != nil {
			r.fail("line %d: %v", e.Line(), err)
		}
	}
	return c
}

func (c *Certificate) element() *etree.Element {
	e := newElement("KmsCertificate", "1.1.0")
	if c.External {
		e.CreateAttr("Role", "External")
	} else {
		e.CreateAttr("Role", "Root")
	}
	if c.SecurityGateway {
		e.CreateAttr("IsSecurityGateway", "true")
	}
	if c.UIDForm != "" && c.UIDForm != mikey.UIDRaw {
		e.CreateAttr("xmlns:mcx", extensionNS)
		e.CreateAttr("mcx:UidForm", string(c.UIDForm))
	}
	addOptional(e, "CertUri", c.CertURI)
	addText(e, "KmsUri", c.KMSURI)
	addOptional(e, "Issuer", c.Issuer)
	addValidity(e, c.ValidFrom, c.ValidTo)
	addRevoked(e, c.Revoked)
	addText(e, "UserIdFormat", cmp.Or(c.UserIDFormat, hashedUIDFormat))
	addNumber(e, "UserKeyPeriod", c.KeyPeriod)
	addNumber(e, "UserKeyOffset", c.KeyOffset)
	addHex(e, "PubEncKey", c.PubEncKey)
	addHex(e, "PubAuthKey", c.PubAuthKey)
	addNumber(e, "ParameterSet", max(c.ParameterSet, 1))
	if len(c.Domains) > 0 {
		list := e.CreateElement("KmsDomainList")
		for _, domain := range c.Domains {
			addText(list, "KmsDomain", domain)
		}
	}
	return e
}
