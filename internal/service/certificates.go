package service

import (
	"context"
	"crypto/x509"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/service/pki"
)

// expiryCheckInterval is how often a certificate near its end is warned of.
const expiryCheckInterval = 6 * time.Hour

// Periodically calls fn at each interval and on each SIGHUP, until ctx ends.
// From the time that it returns until then, SIGHUP does not end the process.
// wait returns once fn will not be called again.
func Periodically(ctx context.Context, interval time.Duration, fn func(hangup bool)) (wait func()) {
	hangups, done := make(chan os.Signal, 1), make(chan struct{})
	signal.Notify(hangups, syscall.SIGHUP)
	go func() {
		defer close(done)
		defer signal.Stop(hangups)
		ticker := time.NewTicker(interval)
		defer ticker.Stop()
		for {
			select {
			case <-ctx.Done():
				return
			case <-ticker.C:
				fn(false)
			case <-hangups:
				fn(true)
			}
		}
	}()
	return func() { <-done }
}

// watchCertificates warns of expiry, and reloads on SIGHUP, until stop is called.
func (f *Frontend) watchCertificates(ctx context.Context) (stop func()) {
	ctx, cancel := context.WithCancel(context.WithoutCancel(ctx))
	f.warnOfExpiry()
	wait := Periodically(ctx, expiryCheckInterval, func(hangup bool) {
		if hangup {
			f.reload()
		}
		f.warnOfExpiry()
	})
	return func() {
		cancel()
		wait()
	}
}

func (f *Frontend) reload() {
	if f.identity == nil {
		f.Log.Info("SIGHUP: there is no certificate to reload, since tls.disabled is set")
		return
	}
	f.identity.Reload()
	if err := f.loadClientCAs(); err != nil {
		f.Log.Warn("keeping the previous tls.client_ca", "error", err)
	}
}

func (f *Frontend) warnOfExpiry() {
	for file, cert := range f.certificates() {
		// The parts of a lab share their authorities, so one warns for all.
		if cert.IsCA && f.process.Lab && f.name != string(admin.IdMS) {
			continue
		}
		switch {
		case time.Now().After(cert.NotAfter):
			f.Log.Error("a certificate has expired, and clients refuse it; renew it", "file", file, "expired", cert.NotAfter)
		case pki.ExpiresSoon(cert):
			f.Log.Warn("a certificate expires soon; renew it", "file", file, "expires", cert.NotAfter)
		}
	}
}

// certificates returns the listener's certificate, and of each file of trusted
// authorities the one that lasts longest, by file.
func (f *Frontend) certificates() map[string]*x509.Certificate {
	cfg, certs := f.process.Config, map[string]*x509.Certificate{}
	for _, name := range append([]string{cfg.Server(f.name).TLS.ClientCA}, cfg.CA...) {
		authorities, _ := pki.ReadCertificates(cfg.Path(name)) // whoever needs the file reports it
		for _, authority := range authorities {
			longest := certs[cfg.Path(name)]
			if longest == nil || authority.NotAfter.After(longest.NotAfter) {
				certs[cfg.Path(name)] = authority
			}
		}
	}
	if f.identity != nil {
		certs[f.identity.File()] = f.identity.Certificate().Leaf
	}
	return certs
}

var expiryMetric = prometheus.NewDesc("mcx_certificate_expiry_timestamp_seconds",
	"When the listener's TLS certificate, or a trusted authority, expires.", []string{"file"}, nil)

func (f *Frontend) collectExpiry(metrics chan<- prometheus.Metric) {
	for file, cert := range f.certificates() {
		metrics <- prometheus.MustNewConstMetric(expiryMetric, prometheus.GaugeValue, float64(cert.NotAfter.Unix()), strings.ToValidUTF8(file, "?"))
	}
}
