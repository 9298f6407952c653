package config

import (
	"net"
	"net/url"
	"path"
	"regexp"
	"strconv"
	"strings"
)

// Server is one HTTP listener and the address that clients know it by.
type Server struct {
	Listen string `yaml:"listen" help:"Address and port to listen on."`
	URL    string `yaml:"url" help:"Where clients reach it. Behind NAT or a load balancer this differs from listen."`
	TLS    TLS    `yaml:"tls"`
}

// TLS sets how a listener is secured.
type TLS struct {
	Cert              string `yaml:"cert" help:"PEM certificate chain and key. Both are read again when they change."`
	Key               string `yaml:"key"`
	Off               bool   `yaml:"disabled" help:"Serve plain HTTP. Passwords, tokens and keys then travel in clear."`
	LegacySuites      bool   `yaml:"legacy_suites" help:"Also offer RSA key exchange and CBC suites. These need an RSA certificate, which mcx lab and mcx init then issue."`
	ClientCA          string `yaml:"client_ca" help:"PEM file of the authorities whose client certificates are accepted. Empty: none is asked for."`
	RequireClientCert bool   `yaml:"require_client_cert" help:"Refuse connections without a client certificate (mutual TLS)."`
}

func defaultServer(name string) Server {
	return Server{TLS: TLS{Cert: path.Join(name, "tls.pem"), Key: path.Join(name, "tls.key")}}
}

// ServerNames returns the names that Server knows, in the order of their ports.
func ServerNames() []string { return []string{"console", "idms", "kms", "cms", "gms", "proxy", "ims"} }

// Server returns the listener in the section of that name, or nil.
func (c *Config) Server(name string) *Server {
	return map[string]*Server{
		"console": &c.Console, "idms": &c.IdMS.Server, "kms": &c.KMS.Server,
		"cms": &c.CMS.Server, "gms": &c.GMS.Server, "proxy": &c.Proxy, "ims": &c.IMS.Server,
	}[name]
}

// SIP returns the SIP listeners in the section of that name, or nil.
func (c *Config) SIP(name string) *SIP {
	return map[string]*SIP{"cms": &c.CMS.SIP, "gms": &c.GMS.SIP, "ims": &c.IMS.SIP}[name]
}

// Address returns the host and port of URL.
func (s *Server) Address() string {
	u, err := url.Parse(s.URL)
	if err != nil {
		return ""
	}
	port := u.Port()
	if port == "" {
		port = map[string]string{"http": "80", "https": "443"}[u.Scheme]
	}
	return net.JoinHostPort(u.Hostname(), port)
}

func (s *Server) check(p *problems, name string) {
	p.require(validAddress(s.Listen), name+".listen", "%q is not an address and port, such as 127.0.0.1:8441", s.Listen)
	u, err := url.Parse(s.URL)
	p.require(err == nil && (u.Scheme == "https" || u.Scheme == "http") && u.Host != "" && u.RawQuery == "" && !strings.HasSuffix(u.Path, "/"),
		name+".url", "%q is not an http or https URL without a closing slash", s.URL)
	p.require(s.TLS.Off || !strings.HasPrefix(s.URL, "http:"), name+".url", "an http URL needs tls.disabled: true")
	p.require(!s.TLS.RequireClientCert || s.TLS.ClientCA != "", name+".tls.require_client_cert", "needs tls.client_ca")
}

func validAddress(address string) bool {
	_, port, err := net.SplitHostPort(address)
	if err != nil {
		return false
	}
	_, err = strconv.ParseUint(port, 10, 16)
	return err == nil
}

var hostName = regexp.MustCompile(`^[A-Za-z0-9]([A-Za-z0-9.-]*[A-Za-z0-9])?$`)

func validHost(host string) bool { return hostName.MatchString(host) }
