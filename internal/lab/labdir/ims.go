package labdir

import (
	"context"
	"net/http"
	"slices"
	"time"

	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/config/endpoints"
	"github.com/mcxcore/mcxcore/internal/service"
)

// ListsIMS reports whether the settings list the stand-ins as a client of the IdMS.
func ListsIMS(cfg *config.Config) bool {
	return slices.ContainsFunc(cfg.IdMS.ServiceClients, func(c config.ServiceClient) bool { return c.ClientID == config.IMSClientID })
}

// AddIMS gives a folder that has no stand-ins yet their secrets, and lists them
// in cfg as a client of the IdMS. It keeps the secrets that exist.
func AddIMS(cfg *config.Config) error {
	// Where only an operator's own certificates exist, the CMS's names the same host.
	if !exists(cfg.Path(CAKeyFile)) && !cfg.IMS.TLS.Off && !exists(cfg.Path(cfg.IMS.TLS.Cert)) {
		cfg.IMS.TLS = cfg.CMS.TLS
		cfg.MatchSchemes()
	}
	if !exists(service.File(cfg, "ims", service.StoreFile)) && !exists(service.File(cfg, "ims", service.StoreMarkFile)) {
		if _, err := keepSecret(service.File(cfg, "ims", service.SealKeyFile), service.NewSealKey()); err != nil {
			return err
		}
	}
	if ListsIMS(cfg) {
		return nil
	}
	return createClient(cfg, config.IMSClientID, service.File(cfg, "ims", service.ClientSecretFile))
}

// LastEndpoints returns what endpoints.json said when the lab last started, or
// nothing.
func LastEndpoints(cfg *config.Config) endpoints.Endpoints {
	e, _ := endpoints.Load(cfg.Path(EndpointsFile)) // a lab writes the file anew
	return e
}

// RunsIMS reports whether the core has an IMS. The stand-in counts only if it
// answers, since separate services may run without it.
func (f *Folder) RunsIMS(ctx context.Context) bool {
	ims := f.Endpoints.IMS
	if ims.URL == "" {
		return ims.SIP != ""
	}
	ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, ims.URL+"/healthz", nil)
	if err != nil {
		return false
	}
	resp, err := f.HTTP().Do(req)
	if err != nil {
		return false
	}
	resp.Body.Close()
	return resp.StatusCode == http.StatusOK
}
