package admin

import (
	"context"
	"net/http"
	"net/url"
	"strconv"
	"time"
)

// The kinds of group.
const (
	GroupPrearranged = "prearranged"
	GroupChat        = "chat"
	GroupBroadcast   = "broadcast"
	GroupTemporary   = "temporary"
)

// Group sums up a group. Its document is read and written over XCAP.
type Group struct {
	ID       string   `json:"id"`
	Name     string   `json:"name,omitempty"`
	Path     string   `json:"path"`            // of its document in the users tree
	Owner    string   `json:"owner,omitempty"` // the user who may change it, beside administrators
	Kind     string   `json:"kind"`
	Services []string `json:"services"`
	// Members of a temporary group is the sum over its constituents at this GMS.
	Members       int      `json:"members"`
	Constituents  []string `json:"constituents,omitempty"`
	RegroupedInto []string `json:"regrouped_into,omitempty"`
	// Keys holds the current key, then the next if it was sent ahead. An
	// unencrypted group has none.
	Keys []GroupKey `json:"keys,omitempty"`
}

// OwnedByUser reports whether a user, and not only administrators, may change
// the group. That user decides who gets its key.
func (g Group) OwnedByUser() bool { return g.Owner != "" }

// GroupKey describes a group master key without revealing it.
type GroupKey struct {
	ID         string    `json:"id"` // the GMK-ID, in hex
	Created    time.Time `json:"created"`
	Activation time.Time `json:"activation"`
	Reason     string    `json:"reason"` // why it was made
}

// GroupQuery selects a page of groups, in the order of their IDs.
type GroupQuery struct {
	Search string // part of the ID or name, in any case
	Member string // only the groups that list this service ID
	After  string // the Next of the page before
	Limit  int    // 100 if zero; at most 1,000
}

// GroupPage is one page of groups.
type GroupPage struct {
	Groups []Group `json:"groups"`
	Next   string  `json:"next,omitempty"` // empty on the last page
}

// Rekey asks for a new group key.
type Rekey struct {
	// With an Activation in the future the new key is sent ahead, beside the
	// current one. Otherwise it replaces all others at once.
	Activation time.Time `json:"activation,omitzero"`
	// DelaySeconds gives the activation by the GMS's own clock instead.
	DelaySeconds int64 `json:"delay_seconds,omitempty"`
}

// Partner is another system whose groups the GMS reaches.
type Partner struct {
	Domain        string `json:"domain"` // the host part of its group IDs
	PSI           string `json:"psi"`    // of its GMS
	TokenEndpoint string `json:"token_endpoint,omitempty"`
}

// Partners returns the partners in the GMS's settings.
func (c *Client) Partners(ctx context.Context) ([]Partner, error) {
	return get[[]Partner](ctx, c, GMS, "/partners")
}

// Groups returns a page of groups.
func (c *Client) Groups(ctx context.Context, q GroupQuery) (GroupPage, error) {
	v := url.Values{"search": {q.Search}, "member": {q.Member}, "after": {q.After}, "limit": {strconv.Itoa(q.Limit)}}
	return get[GroupPage](ctx, c, GMS, "/groups?"+v.Encode())
}

// AllGroups returns every page of q.
func (c *Client) AllGroups(ctx context.Context, q GroupQuery) ([]Group, error) {
	all := []Group{}
	q.Limit = 1000
	for {
		page, err := c.Groups(ctx, q)
		if err != nil {
			return nil, err
		}
		all = append(all, page.Groups...)
		if page.Next == "" {
			return all, nil
		}
		q.After = page.Next
	}
}

// Group returns one group.
func (c *Client) Group(ctx context.Context, id string) (Group, error) {
	return get[Group](ctx, c, GMS, "/groups/"+url.PathEscape(id))
}

// Rekey gives a group a new key.
func (c *Client) Rekey(ctx context.Context, id string, r Rekey) (Group, error) {
	return call[Group](ctx, c, GMS, http.MethodPost, "/groups/"+url.PathEscape(id)+"/rekey", r)
}

// TakeOverGroup makes a user's group the administrators' alone. Its document
// moves to the shared directory, and it gets a new key. The members stay. A
// group that no user owns is left as it is.
func (c *Client) TakeOverGroup(ctx context.Context, id string) (Group, error) {
	return call[Group](ctx, c, GMS, http.MethodPost, "/groups/"+url.PathEscape(id)+"/take-over", None{})
}

// DeleteGroup deletes a group and returns what it was. Unlike a DELETE over
// XCAP, it also reaches a stored ID that does not fit in a document's path.
func (c *Client) DeleteGroup(ctx context.Context, id string) (Group, error) {
	return call[Group](ctx, c, GMS, http.MethodDelete, "/groups/"+url.PathEscape(id), None{})
}
