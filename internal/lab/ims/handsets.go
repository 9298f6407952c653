package ims

import (
	"cmp"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/service/adminhttp"
)

func (s *Service) listHandsets(r *http.Request, _ admin.None) (admin.HandsetPage, error) {
	const defaultLimit = 100
	limit, err := strconv.Atoi(cmp.Or(r.FormValue("limit"), "0"))
	if err != nil || limit < 0 || limit > admin.MaxBatch {
		return admin.HandsetPage{}, admin.Errorf(http.StatusBadRequest, "limit must be a number up to %d", admin.MaxBatch)
	}
	limit = cmp.Or(limit, defaultLimit)
	search, after := strings.ToLower(r.FormValue("search")), r.FormValue("after")
	all := s.selectBindings(func(*binding) bool { return true })
	slices.SortFunc(all, func(a, b *binding) int { return strings.Compare(a.shared.ID, b.shared.ID) })
	page := admin.HandsetPage{Handsets: []admin.Handset{}}
	for _, b := range all {
		h := s.handset(b)
		if !matches(h, search) {
			continue
		}
		page.Total++
		switch {
		case h.ID <= after:
		case len(page.Handsets) < limit:
			page.Handsets = append(page.Handsets, h)
		default:
			page.Next = page.Handsets[limit-1].ID
		}
	}
	return page, nil
}

func (s *Service) handset(b *binding) admin.Handset {
	authorisations := s.mc.Authorisations(b.shared)
	s.mu.Lock()
	defer s.mu.Unlock()
	return admin.Handset{
		ID: b.shared.ID, IMPU: b.IMPU, Auth: b.Auth, UserAgent: b.UserAgent, Expires: b.Expires.UTC(),
		Transport: strings.ToLower(b.Flow.Transport.String()), Address: b.Flow.Addr.String(), Authorisations: authorisations,
	}
}

func matches(h admin.Handset, search string) bool {
	texts := []string{h.IMPU, h.Address}
	for _, a := range h.Authorisations {
		texts = append(append(texts, a.User), a.Groups...)
	}
	return slices.ContainsFunc(texts, func(text string) bool { return strings.Contains(strings.ToLower(text), search) })
}

func (s *Service) deleteHandset(r *http.Request, _ admin.None) (admin.None, error) {
	id := adminhttp.Param(r, "id")
	s.mu.Lock()
	b := s.bindings.byID[id]
	s.mu.Unlock()
	if b == nil {
		return admin.None{}, admin.Errorf(http.StatusNotFound, "no handset is registered as %q", id)
	}
	return admin.None{}, s.end(r.Context(), nil, deactivated, b)
}
