//go:build unix

package service_test

import (
	"context"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net/http"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/mcxcore/mcxcore/internal/lab/labdir"
	"github.com/mcxcore/mcxcore/internal/service/pki"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
)

// expireIn makes the KMS's certificate one that ends after d.
func (o *observed) expireIn(d time.Duration) time.Time {
	path := o.Config.Path
	authority := must.Get(tls.LoadX509KeyPair(path(labdir.CAFile), path(labdir.CAKeyFile)))
	leaf := must.Get(pki.ReadCertificates(path("kms/tls.pem")))[0]
	leaf.NotBefore, leaf.NotAfter = time.Now().AddDate(-1, 0, 0), time.Now().Add(d)
	der := must.Get(x509.CreateCertificate(rand.Reader, leaf, authority.Leaf, leaf.PublicKey, authority.PrivateKey))
	must.Succeed(o.t, labdir.WriteFile(path("kms/tls.pem"), pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}), labdir.Public))
	return leaf.NotAfter
}

func (o *observed) hangUp() { must.Succeed(o.t, syscall.Kill(os.Getpid(), syscall.SIGHUP)) }

func TestExpiryIsForetoldAndExported(t *testing.T) {
	o := observe(t)
	end := o.expireIn(20 * 24 * time.Hour)
	o.start().await("expires soon", o.logged)
	_, metrics := expect(t, o.Core, "/metrics", http.StatusOK)
	for _, want := range []string{
		fmt.Sprintf("mcx_certificate_expiry_timestamp_seconds{file=%q} %g\n", o.Config.Path("kms/tls.pem"), float64(end.Unix())),
		fmt.Sprintf("mcx_certificate_expiry_timestamp_seconds{file=%q} ", o.Config.Path("ca.pem")),
	} {
		if !strings.Contains(metrics, want) {
			t.Errorf("the metrics lack %s", want)
		}
	}
}

func TestAnExpiredCertificateIsBlamedAndRenewed(t *testing.T) {
	o := observe(t)
	o.expireIn(-time.Hour)
	o.start().await("has expired", o.logged)
	if must.Err(o.dial(o.trusting())) == nil {
		t.Fatal("the client took an expired certificate")
	}
	o.await("this server's certificate expired on", o.logged, o.traced)
	if strings.Contains(o.logged(), "install ca.pem") {
		t.Errorf("logged:\n%s", o.logged())
	}

	ctx, stop := context.WithCancel(t.Context())
	stopped := make(chan struct{})
	go func() {
		defer close(stopped)
		labdir.RenewCertificates(ctx, o.Process)
	}()
	o.await("<nil>", func() string {
		o.hangUp()
		return fmt.Sprint(must.Err(o.dial(o.trusting())))
	})
	stop()
	<-stopped
}

func TestSIGHUPReloadsTheAuthoritiesOfClients(t *testing.T) {
	o := observe(t)
	clients := o.Config.Path("clients.pem")
	must.Succeed(t, labdir.WriteFile(clients, must.Get(pki.NewAuthority("other.example")).Cert, labdir.Public))
	o.Config.KMS.TLS.ClientCA, o.Config.KMS.TLS.RequireClientCert = clients, true
	client := o.start().trusting()
	client.Certificates = []tls.Certificate{must.Get(tls.LoadX509KeyPair(o.Config.Path(labdir.ClientCertFile), o.Config.Path(labdir.ClientKeyFile)))}
	if must.Err(o.dial(client)) == nil {
		t.Fatal("a stranger was let in")
	}
	must.Succeed(t, labdir.WriteFile(clients, must.Get(os.ReadFile(o.Config.Path(labdir.CAFile))), labdir.Public))
	o.hangUp()
	o.await("<nil>", func() string { return fmt.Sprint(must.Err(o.dial(client))) })
}
