package admin

import (
	"context"
	"net/http"
	"net/url"
)

// A Lease is one test's hold on a user of a lab. The lab itself takes back the
// faults and document changes made under it, so a test that is killed leaves
// nothing behind. A user has at most one lease.
type Lease struct {
	ID   string `json:"id,omitempty"` // set by the lab
	User string `json:"user"`         // a login or a service ID
}

// A LeasedDocument is a document that is created or replaced until a lease's
// changes are undone.
type LeasedDocument struct {
	Service   Service `json:"service"` // the CMS or the GMS
	Path      string  `json:"path"`    // escaped, from the AUID on
	MediaType string  `json:"media_type"`
	Body      string  `json:"body"`
}

func leasePath(id, action string) string { return "/faults/leases/" + url.PathEscape(id) + action }

// OpenLease begins a lease, which lapses unless HoldLease is called without pause.
func (c *Client) OpenLease(ctx context.Context, user string) (Lease, error) {
	return call[Lease](ctx, c, IdMS, http.MethodPost, "/faults/leases", Lease{User: user})
}

// HoldLease renews a lease, and returns after a second or so. The lease ends at
// once if the connection closes before that.
func (c *Client) HoldLease(ctx context.Context, id string) error {
	_, err := call[None](ctx, c, IdMS, http.MethodPost, leasePath(id, "/hold"), None{})
	return err
}

// PutLeased writes a document, and has the lab remember what was there.
func (c *Client) PutLeased(ctx context.Context, id string, d LeasedDocument) error {
	_, err := call[None](ctx, c, IdMS, http.MethodPost, leasePath(id, "/documents"), d)
	return err
}

// UndoLease clears a lease's faults and restores its documents. The lease goes on.
func (c *Client) UndoLease(ctx context.Context, id string) error {
	_, err := call[None](ctx, c, IdMS, http.MethodPost, leasePath(id, "/undo"), None{})
	return err
}

// CloseLease undoes a lease's changes and ends it.
func (c *Client) CloseLease(ctx context.Context, id string) error {
	_, err := call[None](ctx, c, IdMS, http.MethodDelete, leasePath(id, ""), None{})
	return err
}
