package admin

import (
	"context"
	"net/url"
	"strconv"
	"time"
)

// A DocumentQuery asks the CMS or the GMS for one page of its stored documents.
type DocumentQuery struct {
	// Under is empty, an AUID, AUID/users/, or the path of a collection.
	Under string
	After string // the Next of the page before
	Limit int    // 0: 100; at most 1000
	// Bodies asks for the content too. The page may then end early.
	Bodies bool
}

// A DocumentPage lists documents in the order of their paths.
type DocumentPage struct {
	Documents []Document `json:"documents"`
	Next      string     `json:"next,omitempty"` // empty on the last page
}

// A Document is a stored XCAP document.
type Document struct {
	Path     string    `json:"path"` // escaped, from the AUID on
	ETag     string    `json:"etag"` // without quotes
	Size     int       `json:"size"`
	Modified time.Time `json:"modified"`
	Body     string    `json:"body,omitempty"`
}

// Documents returns one page of the documents of the CMS or the GMS.
func (c *Client) Documents(ctx context.Context, s Service, q DocumentQuery) (DocumentPage, error) {
	query := url.Values{
		"under": {q.Under}, "after": {q.After}, "limit": {strconv.Itoa(q.Limit)}, "bodies": {strconv.FormatBool(q.Bodies)},
	}
	return get[DocumentPage](ctx, c, s, "/documents?"+query.Encode())
}

// A SubscriptionQuery asks the CMS or the GMS for one page of its live subscriptions.
type SubscriptionQuery struct {
	User  string // a service ID or a server's identity; empty for everybody's
	After string // the Next of the page before
	Limit int    // 0: 100; at most 1000
}

// A SubscriptionPage lists the subscriptions at the process that answered.
type SubscriptionPage struct {
	Total         int            `json:"total"` // on all pages
	Subscriptions []Subscription `json:"subscriptions"`
	Next          string         `json:"next,omitempty"` // empty on the last page
}

// A Subscription is one xcap-diff dialog.
type Subscription struct {
	ID      string    `json:"id"`
	User    string    `json:"user,omitempty"` // empty before login
	Contact string    `json:"contact"`
	Entries []string  `json:"entries"`
	Expires time.Time `json:"expires"`
}

// Subscriptions returns one page of the subscriptions at the CMS or the GMS.
func (c *Client) Subscriptions(ctx context.Context, s Service, q SubscriptionQuery) (SubscriptionPage, error) {
	query := url.Values{"user": {q.User}, "after": {q.After}, "limit": {strconv.Itoa(q.Limit)}}
	return get[SubscriptionPage](ctx, c, s, "/subscriptions?"+query.Encode())
}
