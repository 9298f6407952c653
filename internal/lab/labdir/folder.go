// Package labdir makes a lab folder, and gives the tools what is in one: where
// the core is, how to reach it, and the administrator's credentials.
package labdir

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"os"
	"path/filepath"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/config/endpoints"
	"github.com/mcxcore/mcxcore/internal/service"
	"github.com/mcxcore/mcxcore/internal/service/pki"
	"github.com/mcxcore/mcxcore/oidc"
)

// The files at the top of a lab folder.
const (
	ConfigFile         = "mcx.yaml"
	EndpointsFile      = "endpoints.json"
	RosterFile         = "roster.yaml"
	CAFile             = "ca.pem"
	CAKeyFile          = "ca.key"
	ClientCertFile     = "client.pem" // for the tools, where mutual TLS is required
	ClientKeyFile      = "client.key"
	AdminSecretFile    = "admin.secret"
	RecoveryPublicFile = "recovery.pub"
	RecoveryKeyFile    = "recovery.key"
	// MovedMark is there while the UE initial configuration may name addresses
	// that the core no longer has.
	MovedMark = ".moved"
)

// A Folder describes one core to the tools.
type Folder struct {
	Dir string
	// Config is nil for a core that is described by endpoints.json alone.
	Config    *config.Config
	Endpoints endpoints.Endpoints
	// Transport trusts the core's certificates and adds no token.
	Transport *http.Transport
}

// Open reads the lab folder dir. One without mcx.yaml may hold an
// endpoints.json that describes any core.
func Open(dir string) (*Folder, error) {
	cfg, err := config.Load(filepath.Join(dir, ConfigFile))
	if err == nil {
		f, err := Of(cfg)
		// A lab whose IMS ports were taken has moved the stand-ins to others.
		last := LastEndpoints(cfg).IMS
		if err == nil && last.URL != "" && last != f.Endpoints.IMS && !cfg.IMS.Off {
			cfg.IMS.TakePorts(last)
			return Of(cfg)
		}
		return f, err
	}
	if !errors.Is(err, os.ErrNotExist) {
		return nil, err
	}
	described := filepath.Join(dir, EndpointsFile)
	if !exists(described) {
		return nil, errNoLab(dir)
	}
	return OpenEndpoints(described)
}

// Of returns the folder that cfg was loaded from.
func Of(cfg *config.Config) (*Folder, error) {
	f := &Folder{Dir: cfg.Dir, Config: cfg, Endpoints: cfg.Endpoints()}
	f.Endpoints.CA = cfg.Path(f.Endpoints.CA)
	identity, err := f.identity()
	if err != nil {
		return nil, err
	}
	f.Transport, err = service.NewTransport(cfg, identity)
	return f, err
}

// OpenEndpoints returns the core that a file in the format of endpoints.json
// describes, with the file's folder as its own.
func OpenEndpoints(path string) (*Folder, error) {
	e, err := endpoints.Load(path)
	if err != nil {
		return nil, err
	}
	f := &Folder{Dir: filepath.Dir(path), Endpoints: e}
	identity, err := f.identity()
	if err != nil {
		return nil, err
	}
	var authorities []string
	if e.CA != "" {
		authorities = append(authorities, e.CA)
	}
	f.Transport, err = pki.NewTransport(identity, authorities...)
	return f, err
}

// Path returns the path of a file in the folder.
func (f *Folder) Path(name string) string { return filepath.Join(f.Dir, name) }

// Has reports whether the folder holds a file.
func (f *Folder) Has(name string) bool { return exists(f.Path(name)) }

// identity returns the tools' client certificate, or nil if there is none.
func (f *Folder) identity() (identity *pki.KeyPair, err error) {
	if f.Has(ClientKeyFile) {
		identity, err = service.LoadKeyPair(f.Path(ClientCertFile), f.Path(ClientKeyFile), slog.Default())
	}
	return identity, err
}

// Reachable returns the endpoints with the SIP addresses by which this machine
// reaches them: a listener here goes before the advertised address, as it does
// in Transport. An IMS that does not run is left out.
func (f *Folder) Reachable(ctx context.Context) endpoints.Endpoints {
	e := f.Endpoints
	if !f.RunsIMS(ctx) {
		e.IMS = endpoints.IMS{}
	}
	if f.Config == nil {
		return e
	}
	routes := f.Config.LocalRoutes()
	for _, address := range []*string{&e.CMS.SIP, &e.GMS.SIP, &e.IMS.SIP} {
		if local, ok := routes[*address]; ok {
			conn, err := new(net.Dialer).DialContext(ctx, "tcp", local)
			if err == nil {
				conn.Close()
				*address = local
			}
		}
	}
	return e
}

// HTTP returns a client that adds no token.
func (f *Folder) HTTP() *http.Client { return &http.Client{Transport: f.Transport} }

// Admin returns a client that acts as the folder's administrator.
func (f *Folder) Admin() *admin.Client {
	return admin.NewClient(f.Endpoints, f.Transport, f.AdminToken)
}

// AdminToken fetches an access token with the admin scope from the IdMS.
func (f *Folder) AdminToken(ctx context.Context) (string, error) {
	secret, err := service.ReadSecret(f.Path(AdminSecretFile))
	if err != nil {
		return "", err
	}
	client := &oidc.Client{
		TokenEndpoint: f.Endpoints.IdMS.Issuer + "/idms/token",
		ID:            config.AdminClientID, Secret: secret, HTTPClient: f.HTTP(),
	}
	token, err := client.ClientCredentials(ctx, oidc.Scopes{admin.Scope})
	if err != nil {
		return "", err
	}
	return token.AccessToken, nil
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}
