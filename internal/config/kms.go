package config

// KMS holds the settings of the key management server.
type KMS struct {
	Server `yaml:",inline"`
	URI    string `yaml:"uri" help:"The KMS's name. It is hashed into every UID, so changing it voids all issued keys."`
}

func defaultKMS(domain string) KMS { return KMS{Server: defaultServer("kms"), URI: "kms." + domain} }

func (k *KMS) check(p *problems) { p.require(k.URI != "", "kms.uri", "must not be empty") }
