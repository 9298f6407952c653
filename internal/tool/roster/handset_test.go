package roster_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/testutil/outside"
	"github.com/mcxcore/mcxcore/internal/tool/roster"
)

func (c *core) serviceConfig(s roster.Service) string {
	c.t.Helper()
	return string(c.get(c.cms, s.ServiceConfigPath()).Body)
}

func TestAliasesReachProfilesAndServiceConfigurations(t *testing.T) {
	t.Parallel()
	c := start(t, station)
	c.apply(`
users: [{login: alice, aliases: [chief, medic]}, {login: carol, aliases: chief}]
aliases: [{id: chief, max_activations: 2, takeover: no}]`, false)
	for _, s := range mcdoc.Services {
		c.holds(c.profile(s, "alice"), true, "<FunctionalAliasList", id("chief"), id("medic"))
		c.holds(c.serviceConfig(s), true, "activations>2<", "takeover>false<", "activations>1<", id("alice"))
		c.holds(c.serviceConfig(s), s == mcdoc.MCPTT, id("carol"))
	}
	exported := roster.Canonical(c.export())
	c.same("the changes from an export", c.apply(exported, true), "")
	documents := []string{c.profile(mcdoc.MCData, "alice"), c.serviceConfig(mcdoc.MCPTT), c.serviceConfig(mcdoc.MCVideo), c.serviceConfig(mcdoc.MCData)}

	c.apply(`users: [{login: alice, id: "sip:ann@mcx.example"}]`, false)
	_, err := c.DeleteUser(t.Context(), "carol")
	c.check(err)
	c.holds(c.profile(mcdoc.MCVideo, "ann"), true, id("chief"))
	c.holds(c.serviceConfig(mcdoc.MCPTT), true, id("ann"))
	c.holds(c.serviceConfig(mcdoc.MCPTT), false, id("alice"), id("carol"))

	c.apply("login,aliases\nalice,medic", false)
	c.holds(c.profile(mcdoc.MCPTT, "ann"), false, id("chief"))
	c.apply(station, true)
	c.holds(c.serviceConfig(mcdoc.MCData)+c.profile(mcdoc.MCData, "alice"), false, id("chief"), id("medic"))
	for _, doc := range documents {
		outside.ValidXML(t, "xsd/all.xsd", []byte(doc))
	}
}

func TestImplicitGroupsAndLimits(t *testing.T) {
	t.Parallel()
	c := start(t, station)
	implicit := func(s roster.Service) string {
		_, rest, _ := strings.Cut(c.profile(s, "alice"), "<ImplicitAffiliations")
		list, _, _ := strings.Cut(rest, "</ImplicitAffiliations>")
		return list
	}
	c.apply("users: [{login: alice, implicit_groups: [police, Fire], max_affiliations: 3, max_authorisations: 2}]", false)
	c.holds(implicit(mcdoc.MCPTT), true, id("fire"), id("police"))
	c.holds(implicit(mcdoc.MCData), false, id("police"))
	profile := c.profile(mcdoc.MCVideo, "alice")
	c.holds(profile, true, "<MaxAffiliationsN2>3<", "simultaneous-authorizations>2<")
	c.same("the changes from an export", c.apply(roster.Canonical(c.export()), true), "")

	_, err := c.try("users: [{login: bob, implicit_groups: [police]}]", roster.Options{})
	roster.WantProblems(t, err, "1: bob is not a member of the implicit group")
	c.apply("groups: [{id: police, members: [carol]}]", false)
	c.holds(implicit(mcdoc.MCPTT), false, id("police"))
	c.apply(station, true)
	c.holds(c.profile(mcdoc.MCPTT, "alice"), false, "ImplicitAffiliations", "simultaneous-authorizations", "N2>3<")
	outside.ValidXML(t, "xsd/all.xsd", []byte(profile))
}

func TestProfileIndexMovesTheProfile(t *testing.T) {
	t.Parallel()
	c := start(t, station)
	at := func(user string, index int) string {
		return string(c.get(c.cms, mcdoc.MCPTT.ProfilePath(id(user), index)).Body)
	}
	c.change(c.cms, mcdoc.MCPTT.ProfilePath(id("carol"), 0), "first-responder", "medic")
	c.apply("users: [{login: carol, profile_index: 1}, {login: dave, profile_index: 7}]", false)
	c.holds(at("carol", 1), true, "medic", `user-profile-index="1"`, "<Pre-selected-indication")
	c.same("the profiles of index 0", at("carol", 0)+at("dave", 0), "")
	c.same("the changes from an export", c.apply(roster.Canonical(c.export()), true), "")

	c.apply("users: [{login: carol, id: \"sip:cc@mcx.example\"}]\ngroups: [{id: fire, members: [carol, dave]}]", false)
	c.holds(at("cc", 1), true, "medic", id("fire"))
	c.holds(at("dave", 7), true, id("fire"))
	c.same("the profiles of index 0", at("cc", 0)+at("dave", 0), "")

	for writes := range 3 {
		text := "users: [{login: carol, profile_index: " + "234"[writes:writes+1] + "}]"
		c.wire.cutAfter.Store(int64(writes))
		_, err := c.try(text, roster.Options{})
		if !errors.Is(err, errCut) {
			t.Fatalf("cut after %d writes: %v", writes, err)
		}
		c.wire.cut.Store(false)
		c.apply(text, false)
		c.holds(at("cc", writes+2), true, "medic")
		c.same("the former profile", at("cc", writes+1), "")
	}
}

func TestSignallingProtectionFollowsTheSetting(t *testing.T) {
	t.Parallel()
	c := start(t, station)
	protected := c.lab.Endpoints
	protected.SignallingProtection = true
	c.Core = roster.NewCore(&admin.Client{Endpoints: protected, HTTP: c.lab.Admin().HTTP})
	report, err := c.try(station, roster.Options{})
	c.check(err)
	c.holds(report.Warnings.Error(), true, "--reprotect")
	c.same("the summary", report.Summary(), "no changes")

	report, err = c.try(station, roster.Options{Reprotect: true})
	c.check(err)
	c.same("the outcome", report.Summary()+report.Warnings.Error(), "updated 4 documents")
	c.holds(string(c.get(c.cms, mcdoc.UEInitConfig.DefaultMasterPath()).Body), false, "protection-enabled>false")
	for _, s := range mcdoc.Services {
		c.holds(c.serviceConfig(s), true, "<confidentiality-protection>true", "<integrity-protection>true")
	}
}

func TestRosterWithoutAnIMS(t *testing.T) {
	t.Parallel()
	c := start(t, station)
	const withSIP = "users: [{login: alice, sip: {password: secret}}]"
	useIMS := func(url string) {
		e := c.lab.Endpoints
		e.IMS.URL = url
		c.Core = roster.NewCore(&admin.Client{Endpoints: e, HTTP: c.lab.Admin().HTTP})
	}
	useIMS("")
	report, err := c.try(withSIP, roster.Options{})
	c.check(err)
	c.holds(report.Warnings.Error(), true, "no stand-in IMS", "alice")

	useIMS(c.lab.Endpoints.KMS.URL + "/no-ims")
	report, err = c.try(withSIP, roster.Options{})
	c.check(err)
	c.holds(report.Warnings.Error(), true, "no SIP credentials were stored")
	report, err = c.try("users: [{login: alice}]", roster.Options{Prune: true})
	c.check(err)
	c.holds(report.Summary()+report.Warnings.Error(), true, "deleted 2 users", "the IMS did not answer")
}
