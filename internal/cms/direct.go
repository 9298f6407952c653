package cms

import (
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/mc/mcsip"
	"github.com/mcxcore/mcxcore/internal/service/docserver"
	"github.com/mcxcore/mcxcore/xcap"
)

// direct gives the entries of a subscription that names only an AUID (clauses
// 6.3.13.3.2.3 and 6.3.13.3.2.4): the caller's documents of that usage. ueID may
// be empty. The access rule still decides what is reported.
func (s *Service) direct(t *xcap.Txn, c xcap.Caller, auid, ueID string) []string {
	if auid == "" && s.bodiless {
		return s.everything(t, c, ueID)
	}
	kind, known := mcdoc.CMSKind(auid)
	if !known {
		return nil
	}
	svc := kind.Service
	user := userID(c, svc)
	switch {
	case kind == svc.ServiceConfig() && user != "":
		return []string{svc.ServiceConfigPath()}
	case kind == svc.ServiceConfig():
		return []string{kind.GlobalDir()}
	case kind == mcdoc.UEInitConfig && ueID != "":
		return []string{mcdoc.UEInitConfigPath(ueID)}
	case kind == mcdoc.UEInitConfig && !readsAll(c):
		return []string{mcdoc.UEInitConfigPath(unnamedUE)}
	case kind == svc.UEConfig() && user != "" && ueID != "":
		return []string{svc.UEConfigPath(user, ueID)}
	case user != "" && kind != mcdoc.UEInitConfig:
		return []string{kind.UserDir(user)}
	case readsAll(c):
		return []string{kind.AUID + "/users/", kind.GlobalDir()}
	case kind == svc.UserProfile():
		profiles := defaultProfilesOf(t, svc, ueID)
		if profiles != nil {
			return profiles
		}
	}
	// The caller has no such document, and the access rule will say why.
	return []string{kind.GlobalDir()}
}

// bodilessUser returns whom a SUBSCRIBE with nothing in its body is taken to be
// from, if the settings allow that. asserted comes from a trusted SIP core.
func (s *Service) bodilessUser(asserted []string, body mcsip.Body) string {
	if !s.bodiless || len(asserted) == 0 || len(body.Parts()) > 0 {
		return ""
	}
	return asserted[0]
}

// everything gives the entries of a subscription that names nothing at all.
func (s *Service) everything(t *xcap.Txn, c xcap.Caller, ueID string) []string {
	var entries []string
	for _, svc := range mcdoc.Services {
		for _, kind := range []mcdoc.Kind{svc.UEConfig(), svc.UserProfile(), svc.ServiceConfig()} {
			entries = append(entries, s.direct(t, c, kind.AUID, ueID)...)
		}
	}
	return entries
}

// unnamedUE, the nil UUID, stands for a UE that gave no instance ID.
const unnamedUE = "urn:uuid:00000000-0000-0000-0000-000000000000"

func readsAll(c xcap.Caller) bool { return c.Trusted || docserver.IsServer(c) }

// defaultProfilesOf returns the paths of the profiles that a UE's initial
// configuration has it use before login.
func defaultProfilesOf(t *xcap.Txn, svc mcdoc.Service, ueID string) []string {
	doc := t.Document(ueKey(mcdoc.UEInitConfig, ueID))
	if doc == nil {
		doc = masterFor(t, mcdoc.UEInitConfig, ueID)
	}
	var paths []string
	for _, ref := range defaultProfiles(docserver.Tree(doc)) {
		paths = append(paths, svc.ProfilePath(ref.user, ref.index))
	}
	return paths
}
