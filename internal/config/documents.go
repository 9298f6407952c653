package config

// Documents holds the settings that the CMS and the GMS share.
type Documents struct {
	Server `yaml:",inline"`
	PSI    string `yaml:"psi" help:"The SIP URI that subscriptions are addressed to."`
	SIP    SIP    `yaml:"sip"`
}

func defaultDocuments(name, domain string) Documents {
	return Documents{Server: defaultServer(name), PSI: "sip:" + name + "@" + domain, SIP: defaultSIP()}
}

// XCAPRoot returns the XCAP root URI.
func (d *Documents) XCAPRoot() string { return d.URL + "/xcap" }

func (d *Documents) check(p *problems, name string) {
	p.require(d.PSI != "", name+".psi", "must be a SIP URI")
	d.SIP.check(p, name)
}
