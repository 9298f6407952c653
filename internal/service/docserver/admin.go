package docserver

import (
	"cmp"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/go-chi/chi/v5"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/service/adminhttp"
	"github.com/mcxcore/mcxcore/xcap"
	"github.com/mcxcore/mcxcore/xcap/notify"
)

const (
	defaultPage  = 100
	maxPage      = 1000
	maxPageBytes = 8 << 20 // of bodies; the document that crosses it ends the page
)

// AdminRoutes lists documents and subscriptions, and refreshes the keyring.
func (s *Server) AdminRoutes(r chi.Router) {
	r.Get("/documents", adminhttp.JSON(s.documents))
	r.Get("/subscriptions", adminhttp.JSON(s.subscriptions))
	s.Keys.AdminRoutes(r)
}

func pageLimit(r *http.Request) (int, error) {
	limit, err := strconv.Atoi(cmp.Or(r.FormValue("limit"), "0"))
	if err != nil || limit < 0 || limit > maxPage {
		return 0, admin.Errorf(http.StatusBadRequest, "limit must be a number from 0 to %d", maxPage)
	}
	return cmp.Or(limit, defaultPage), nil
}

// documentRange returns the prefix of the paths that a query asks for, and the
// key to begin behind.
func documentRange(under, after string) (prefix string, start xcap.Key, err error) {
	if under != "" {
		prefix = strings.TrimSuffix(under, "/") + "/"
		if auid, rest, _ := strings.Cut(prefix, "/"); rest == "" || rest == "users/" {
			start = xcap.Key{AUID: auid} // the global tree sorts first
		} else {
			start, err = xcap.ParseKey(prefix)
			prefix = start.String()
		}
	}
	if after != "" && err == nil {
		start, err = xcap.ParseKey(after)
	}
	if err != nil {
		err = admin.Errorf(http.StatusBadRequest, "under and after must be paths that begin at an AUID: %v", err)
	}
	return prefix, start, err
}

func (s *Server) documents(r *http.Request, _ admin.None) (admin.DocumentPage, error) {
	page := admin.DocumentPage{Documents: []admin.Document{}}
	limit, err := pageLimit(r)
	if err != nil {
		return page, err
	}
	prefix, start, err := documentRange(r.FormValue("under"), r.FormValue("after"))
	if err != nil {
		return page, err
	}
	bodies, size := r.FormValue("bodies") == "true", 0
	err = s.XCAP.View(r.Context(), func(t *xcap.Txn) error {
		for doc := range t.Documents(xcap.Key{}, start) {
			entry := admin.Document{Path: doc.Key.String(), ETag: doc.ETag, Size: doc.Size, Modified: doc.Modified}
			switch {
			case entry.Path < prefix:
				continue
			case !strings.HasPrefix(entry.Path, prefix):
				return nil
			case len(page.Documents) == limit || size > maxPageBytes:
				page.Next = page.Documents[len(page.Documents)-1].Path
				return nil
			case bodies:
				entry.Body, size = string(doc.Body()), size+doc.Size
			}
			page.Documents = append(page.Documents, entry)
		}
		return nil
	})
	return page, err
}

func (s *Server) subscriptions(r *http.Request, _ admin.None) (admin.SubscriptionPage, error) {
	limit, err := pageLimit(r)
	if err != nil {
		return admin.SubscriptionPage{}, err
	}
	all, after := s.Notifier.Subscriptions(r.FormValue("user")), r.FormValue("after")
	page := admin.SubscriptionPage{Total: len(all), Subscriptions: []admin.Subscription{}}
	rest := slices.DeleteFunc(all, func(sub notify.Subscription) bool { return sub.ID <= after })
	if len(rest) > limit {
		rest, page.Next = rest[:limit], rest[limit-1].ID
	}
	for _, sub := range rest {
		page.Subscriptions = append(page.Subscriptions, admin.Subscription{
			ID: sub.ID, User: sub.Caller.ID, Contact: sub.Contact, Entries: sub.Entries, Expires: sub.Expires,
		})
	}
	return page, nil
}
