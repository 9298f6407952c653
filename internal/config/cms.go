package config

// CMS holds the settings of the configuration management server.
type CMS struct {
	Documents `yaml:",inline"`
}

func defaultCMS(domain string) CMS { return CMS{Documents: defaultDocuments("cms", domain)} }

func (c *CMS) check(p *problems) { c.Documents.check(p, "cms") }
