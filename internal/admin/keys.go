package admin

import (
	"context"
	"net/http"
	"net/url"
	"strconv"
	"time"
)

// KeyDomain describes the KMS's own domain as it is now.
type KeyDomain struct {
	Certificate Certificate `json:"certificate"`
	Created     time.Time   `json:"created"` // when the master keys were made or imported
	Period      uint64      `json:"period"`
	PeriodStart time.Time   `json:"period_start"`
	PeriodEnd   time.Time   `json:"period_end"`
}

// A Certificate summarizes a KMS certificate.
type Certificate struct {
	KMSURI    string   `json:"kms_uri"`
	CertURI   string   `json:"cert_uri,omitempty"`
	External  bool     `json:"external"`
	Revoked   bool     `json:"revoked"`
	KeyPeriod uint64   `json:"key_period"` // seconds
	KeyOffset uint64   `json:"key_offset"` // seconds
	UIDForm   string   `json:"uid_form"`
	Domains   []string `json:"domains,omitempty"`
	XML       string   `json:"xml"` // the KmsCertificate document
}

// A Rotation replaces the master keys: with random ones, or with known secrets
// if both are given.
type Rotation struct {
	SAKKESecret string `json:"sakke_secret,omitempty"` // z, in hex
	ECCSISecret string `json:"eccsi_secret,omitempty"` // KSAK, in hex
}

// A CertificateImport adds the certificates of other domains, or replaces those
// with the same KMS URI.
type CertificateImport struct {
	// XML is a KmsCertificate, or a KMS response that holds some.
	XML string `json:"xml"`
	// Domains and UIDForm, if set, replace what the certificates say.
	Domains []string `json:"domains,omitempty"`
	UIDForm string   `json:"uid_form,omitempty"`
}

// The events of the KMS's audit log.
const (
	AuditKeyProv      = "keyprov"
	AuditRedirect     = "redirect"
	AuditMasterKey    = "master-key"
	AuditCertificate  = "certificate"
	AuditTransportKey = "transport-key"
)

// An AuditRecord tells of one issue of keys or one change at the KMS. It holds
// no key.
type AuditRecord struct {
	Time     time.Time `json:"time"`
	Event    string    `json:"event"`
	URI      string    `json:"uri"` // the identity or KMS concerned
	Caller   string    `json:"caller,omitempty"`
	ClientID string    `json:"client_id,omitempty"`
	Source   string    `json:"source,omitempty"` // the caller's address
	Period   *uint64   `json:"period,omitempty"`
	CertURI  string    `json:"cert_uri,omitempty"`
	Wrapped  bool      `json:"wrapped,omitempty"` // the keys went out under a TrK
	Detail   string    `json:"detail,omitempty"`
}

// An AuditQuery selects audit records, newest first.
type AuditQuery struct {
	URI   string // only those about this identity
	After string // the Next of the page before
	Limit int    // 0: 100; at most 1000
}

// An AuditPage is one page of audit records.
type AuditPage struct {
	Records []AuditRecord `json:"records"`
	Next    string        `json:"next,omitempty"` // empty on the last page
}

// KeyDomain returns the KMS's certificate and current key period.
func (c *Client) KeyDomain(ctx context.Context) (KeyDomain, error) {
	return get[KeyDomain](ctx, c, KMS, "/domain")
}

// RotateMasterKey replaces the master keys and revokes their certificate. Given
// the secrets that are in use already, it changes nothing.
func (c *Client) RotateMasterKey(ctx context.Context, r Rotation) (KeyDomain, error) {
	return call[KeyDomain](ctx, c, KMS, http.MethodPost, "/domain/rotate", r)
}

// Certificates returns the root certificate, then the revoked and the imported.
func (c *Client) Certificates(ctx context.Context) ([]Certificate, error) {
	return get[[]Certificate](ctx, c, KMS, "/certificates")
}

// ImportCertificates stores certificates of other domains and returns them.
func (c *Client) ImportCertificates(ctx context.Context, i CertificateImport) ([]Certificate, error) {
	return call[[]Certificate](ctx, c, KMS, http.MethodPost, "/certificates", i)
}

// DeleteCertificate removes an imported certificate.
func (c *Client) DeleteCertificate(ctx context.Context, kmsURI string) error {
	_, err := call[None](ctx, c, KMS, http.MethodDelete, "/certificates/"+url.PathEscape(kmsURI), None{})
	return err
}

// KeyAudit returns one page of the KMS's audit log.
func (c *Client) KeyAudit(ctx context.Context, q AuditQuery) (AuditPage, error) {
	query := url.Values{"uri": {q.URI}, "after": {q.After}, "limit": {strconv.Itoa(q.Limit)}}
	return get[AuditPage](ctx, c, KMS, "/audit?"+query.Encode())
}

// RefreshKeyring has the CMS or the GMS bring its own keys and certificates up
// to date with the KMS now, not at its next regular check.
func (c *Client) RefreshKeyring(ctx context.Context, s Service) error {
	_, err := call[None](ctx, c, s, http.MethodPost, "/keyring/refresh", None{})
	return err
}
