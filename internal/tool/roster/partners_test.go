package roster_test

import (
	"testing"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/config/dialect"
	"github.com/mcxcore/mcxcore/internal/lab/labtest"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/internal/testutil/outside"
	"github.com/mcxcore/mcxcore/internal/tool/roster"
)

func TestPartnersContactsAndGroupsNameTheirOwnServers(t *testing.T) {
	t.Parallel()
	const joint, psi, token = "sip:joint@south.example", "sip:groups@south.example", "https://idms.south.example/token"
	south := labtest.Start(t, labtest.Options{Domain: "south.example", Roster: "users: []", Configure: func(c *config.Config) {
		c.IdMS.Algorithm = "ES256"
	}})
	c := start(t, station, func(c *config.Config) {
		root := south.Endpoints.GMS
		c.GMS.Partners = []config.PartnerGMS{{Domain: "south.example", XCAPRoot: root.Root, SIP: root.SIP, PSI: psi, TokenEndpoint: token}}
	})
	const text = `users: [{login: bob, contacts: ["sip:sam@south.example"], groups: ["` + joint + `"], implicit_groups: ["` + joint + `"]}]`
	report, err := c.try(text, roster.Options{})
	c.check(err)
	c.holds(report.Warnings.Error(), true, "no imported KMS certificate lists the domain south.example")
	c.holds(c.profile(mcdoc.MCData, "bob"), false, c.lab.Endpoints.KMS.URI, c.lab.Endpoints.GMS.PSI, c.lab.Endpoints.IdMS.Issuer)

	certificate := must.Get(south.Admin().Certificates(t.Context()))[0]
	must.Get(c.lab.Admin().ImportCertificates(t.Context(), admin.CertificateImport{XML: certificate.XML}))
	c.apply(text, false)
	var documents []string
	for _, s := range mcdoc.Services {
		profile := c.profile(s, "bob")
		c.holds(profile, true, joint, psi, token, south.Endpoints.KMS.URI)
		c.holds(profile, false, c.lab.Endpoints.KMS.URI, "<uri-entry/>")
		documents = append(documents, profile)
	}
	c.same("the changes from YAML", c.apply(roster.Canonical(c.export()), true), "")
	c.same("the changes from CSV", c.apply(c.exportCSV(), true), "")
	c.same("the changes from silence", c.apply("users: [{login: bob}]", false), "")

	c.apply(`groups: [{id: "`+joint+`", name: Joint, members: [alice]}]`, false)
	c.holds(c.profile(mcdoc.MCPTT, "alice"), true, joint, ">Joint<", psi)
	c.holds(c.profile(mcdoc.MCPTT, "bob"), false, joint)
	c.apply(station, true)
	c.holds(c.profile(mcdoc.MCPTT, "alice"), false, joint)
	for _, doc := range documents {
		outside.ValidXML(t, "xsd/all.xsd", []byte(doc))
	}
}

func TestDialectsThatTheOperatorDefines(t *testing.T) {
	t.Parallel()
	c := start(t, station, func(c *config.Config) { c.Dialects = dialect.Table{{Name: "acme", Switches: dialect.Strict.Preset()}} })
	c.apply("users: [{login: bob, dialect: acme}]\nclients: [{id: app, redirect_uris: [app://cb], dialect: acme}]", false)
	_, err := c.try("login,dialect\nalice,acne", roster.Options{})
	roster.WantProblems(t, err, `2: did you mean "acme"?`)
}
