package gms

import (
	"cmp"
	"errors"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/go-chi/chi/v5"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/service/adminhttp"
	"github.com/mcxcore/mcxcore/internal/store"
	"github.com/mcxcore/mcxcore/xcap"
)

const (
	defaultPage = 100
	maxPage     = 1000

	maxAhead = 366 * 24 * time.Hour
)

// AdminRoutes adds the groups and the GMS's own keys to the document server's routes.
func (s *Service) AdminRoutes(r chi.Router) {
	s.Server.AdminRoutes(r)
	r.Get("/groups", adminhttp.JSON(s.listGroups))
	r.Get("/groups/{id}", adminhttp.JSON(s.getGroup))
	r.Post("/groups/{id}/rekey", adminhttp.JSON(s.rekeyGroup))
	r.Post("/groups/{id}/take-over", adminhttp.JSON(s.takeOverGroup))
	r.Delete("/groups/{id}", adminhttp.JSON(s.deleteGroup))
	r.Get("/partners", adminhttp.JSON(s.listPartners))
}

func (s *Service) listPartners(*http.Request, admin.None) ([]admin.Partner, error) {
	partners := []admin.Partner{}
	for _, p := range s.settings.Partners {
		partners = append(partners, admin.Partner{Domain: p.Domain, PSI: p.PSI, TokenEndpoint: s.env.Config.PartnerTokenEndpoint(p)})
	}
	return partners, nil
}

func (s *Service) listGroups(r *http.Request, _ admin.None) (admin.GroupPage, error) {
	page := admin.GroupPage{Groups: []admin.Group{}}
	q := r.URL.Query()
	limit, err := strconv.Atoi(cmp.Or(q.Get("limit"), "0"))
	if err != nil || limit < 0 {
		return page, admin.Errorf(http.StatusBadRequest, "limit %q is not a number of groups", q.Get("limit"))
	}
	limit = min(cmp.Or(limit, defaultPage), maxPage)
	search := strings.ToLower(q.Get("search"))

	err = s.env.Store.View(r.Context(), func(tx store.Reader) error {
		ids := suffixes(tx, string(groups), q.Get("after"))
		member := q.Get("member")
		if member != "" {
			ids = memberOf.groups(tx, member, q.Get("after"))
		}
		for id := range ids {
			g, _, err := groups.Get(tx, id)
			if err != nil {
				return err
			}
			if !strings.Contains(strings.ToLower(g.ID+"\n"+g.Name), search) {
				continue
			}
			if len(page.Groups) == limit {
				page.Next = page.Groups[limit-1].ID
				break
			}
			summary, err := s.summary(tx, &g)
			if err != nil {
				return err
			}
			page.Groups = append(page.Groups, summary)
		}
		return nil
	})
	return page, err
}

func (s *Service) getGroup(r *http.Request, _ admin.None) (out admin.Group, err error) {
	err = s.env.Store.View(r.Context(), func(tx store.Reader) error {
		out, err = s.summaryOf(tx, adminhttp.Param(r, "id"))
		return err
	})
	return out, err
}

func (s *Service) rekeyGroup(r *http.Request, in admin.Rekey) (out admin.Group, err error) {
	id := adminhttp.Param(r, "id")
	if in.DelaySeconds < 0 || in.DelaySeconds > int64(maxAhead.Seconds()) || in.Activation.Sub(s.env.Clock.Now()) > maxAhead {
		return out, admin.Errorf(http.StatusBadRequest, "a key's activation must lie within the next year")
	}
	err = s.env.Store.Update(r.Context(), func(tx store.Tx) error {
		out, err = s.summaryOf(tx, id)
		if err != nil {
			return err
		}
		if len(out.Keys) == 0 {
			return admin.Errorf(http.StatusConflict, "%s is not encrypted, so it has no key to replace", id)
		}
		now := s.env.Clock.Now()
		if in.Activation.Before(now) {
			in.Activation = now.Add(time.Duration(in.DelaySeconds) * time.Second)
		}
		if err := s.rekey(tx, id, reasonCommand, in.Activation); err != nil {
			return err
		}
		out, err = s.summaryOf(tx, id)
		return err
	})
	return out, err
}

func (s *Service) takeOverGroup(r *http.Request, _ admin.None) (out admin.Group, err error) {
	err = s.updateGroup(r, func(t *xcap.Txn, g *record) error {
		if err := s.takeOver(t, g); err != nil {
			return err
		}
		out, err = s.summary(t, g)
		return err
	})
	return out, err
}

func (s *Service) deleteGroup(r *http.Request, _ admin.None) (out admin.Group, err error) {
	err = s.updateGroup(r, func(t *xcap.Txn, g *record) error {
		out, err = s.summary(t, g)
		if err != nil {
			return err
		}
		return t.DeleteDocument(g.home())
	})
	return out, err
}

// updateGroup runs change on the group that r names, and words an XCAP refusal
// for the admin API.
func (s *Service) updateGroup(r *http.Request, change func(*xcap.Txn, *record) error) error {
	err := s.XCAP.Update(r.Context(), func(t *xcap.Txn) error {
		g, err := existingGroup(t, adminhttp.Param(r, "id"))
		if err != nil {
			return err
		}
		return change(t, g)
	})
	refusal, ok := errors.AsType[*xcap.Error](err)
	if ok && refusal.Status < http.StatusInternalServerError {
		return admin.Errorf(http.StatusConflict, "%s", refusal.Phrase)
	}
	return err
}

func existingGroup(tx store.Reader, id string) (*record, error) {
	g, err := groupByID(tx, id)
	if g == nil && err == nil {
		err = admin.Errorf(http.StatusNotFound, "there is no group %s", id)
	}
	return g, err
}

func (s *Service) summaryOf(tx store.Reader, id string) (admin.Group, error) {
	g, err := existingGroup(tx, id)
	if err != nil {
		return admin.Group{}, err
	}
	return s.summary(tx, g)
}

func (s *Service) summary(tx store.Reader, g *record) (admin.Group, error) {
	out := admin.Group{
		ID: g.ID, Name: g.Name, Path: g.home().String(), Owner: g.Owner, Kind: g.Kind,
		Constituents: g.Constituents, RegroupedInto: g.RegroupedInto,
	}
	for _, service := range g.Services {
		out.Services = append(out.Services, string(service))
	}
	for _, id := range g.memberSources() {
		size, _, err := groupSize.Get(tx, id)
		if err != nil {
			return out, err
		}
		out.Members += size
	}
	chain, _, err := groupKeys.Get(tx, g.ID)
	for _, k := range chain.at(s.env.Clock.Now()) {
		out.Keys = append(out.Keys, admin.GroupKey{ID: k.ID.String(), Created: k.Created, Activation: k.Activation, Reason: k.Reason})
	}
	return out, err
}
