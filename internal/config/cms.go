package config

// CMS holds the settings of the configuration management server.
type CMS struct {
	Documents             `yaml:",inline"`
	Domains               []string `yaml:"domains" help:"Further MC domains that documents may name, beside the core's own. Any other is a finding."`
	MaxListsPerUser       int      `yaml:"max_lists_per_user" help:"How many resource-lists documents one user may create."`
	BodilessSubscriptions bool     `yaml:"bodiless_subscriptions" help:"Accept a SUBSCRIBE with no body from a trusted SIP peer as one for all the documents of the user in P-Asserted-Identity. No token proves that identity: for labs only."`
}

func defaultCMS(domain string) CMS {
	return CMS{Documents: defaultDocuments("cms", domain), MaxListsPerUser: 100}
}

func (c *CMS) check(p *problems) {
	c.Documents.check(p, "cms")
	p.require(c.MaxListsPerUser > 0, "cms.max_lists_per_user", "must be at least 1")
	for _, domain := range c.Domains {
		p.require(validHost(domain), "cms.domains", "%q is not a domain name", domain)
	}
}
