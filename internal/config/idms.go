package config

// IdMS holds the settings of the identity management server. Its URL is the
// issuer of the tokens.
type IdMS struct {
	Server         `yaml:",inline"`
	ServiceClients []ServiceClient `yaml:"service_clients" help:"The core's own OAuth clients: admin (the mcx command), kms, cms and gms, each with the SHA-256 of its secret. They get tokens for the identities in their own sections."`
}

// AdminClientID is the client ID of the mcx command. A service uses its name.
const AdminClientID = "admin"

// A ServiceClient is one of the core's own parts, as a client of the IdMS.
type ServiceClient struct {
	ClientID     string `yaml:"client_id"`
	SecretSHA256 string `yaml:"secret_sha256"` // hex
}

func defaultIdMS() IdMS { return IdMS{Server: defaultServer("idms")} }

func (i *IdMS) check(p *problems) {
	for _, c := range i.ServiceClients {
		p.require(len(c.SecretSHA256) == 64, "idms.service_clients", "secret_sha256 of %q must be 64 hex digits", c.ClientID)
	}
}

// ServiceIdentities returns the identities that one of the core's own clients
// may hold keys for. The first is the subject of its tokens.
func (c *Config) ServiceIdentities(clientID string) []string {
	switch clientID {
	case "cms":
		return []string{c.CMS.PSI}
	case "gms":
		return []string{c.GMS.PSI, c.GMS.SignerURI()}
	default:
		return nil
	}
}
