package config

import "cmp"

// GMS holds the settings of the group management server.
type GMS struct {
	Documents `yaml:",inline"`
	Signer    string `yaml:"signer" help:"The identity that signs group keys. Empty: the XCAP root followed by /org.3gpp.MCPTT-GKTP/ (TS 24.481 7.4.2)."`
}

func defaultGMS(domain string) GMS { return GMS{Documents: defaultDocuments("gms", domain)} }

// SignerURI returns the identity that signs group keys.
func (g *GMS) SignerURI() string { return cmp.Or(g.Signer, g.XCAPRoot()+"/org.3gpp.MCPTT-GKTP/") }

func (g *GMS) check(p *problems) { g.Documents.check(p, "gms") }
