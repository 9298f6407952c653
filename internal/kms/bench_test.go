package kms

import (
	"bytes"
	"context"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/folder"
	"github.com/mcxcore/mcxcore/internal/yardstick"
	"github.com/mcxcore/mcxcore/sakke/kmsapi"
)

// loadVariable makes the test binary the client of a benchmark, so that the
// CPU time of the benchmark's own process is the server's alone.
const loadVariable = "KMS_BENCHMARK_CLIENT"

func TestMain(m *testing.M) {
	if os.Getenv(loadVariable) == "" {
		os.Exit(m.Run())
	}
	var l load
	err := json.NewDecoder(os.Stdin).Decode(&l)
	if err == nil {
		err = l.run()
	}
	if err != nil {
		fmt.Println(err)
		os.Exit(1)
	}
}

// A load is one keyprov for each token.
type load struct {
	CA          []byte
	URL, KMSURI string
	Tokens      []string
	Connections int
	Signed      bool
	NewTokens   bool // the KMS has not seen them in an init
	Reconnect   bool
}

func (l *load) run() error {
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(l.CA)
	client := &http.Client{Timeout: time.Minute, Transport: &http.Transport{
		TLSClientConfig: &tls.Config{RootCAs: roots}, MaxIdleConnsPerHost: l.Connections, DisableKeepAlives: l.Reconnect,
	}}
	var group errgroup.Group
	group.SetLimit(l.Connections)
	for _, token := range l.Tokens {
		group.Go(func() error { return l.keyProv(client, token) })
	}
	return group.Wait()
}

func (l *load) keyProv(client *http.Client, token string) error {
	var body []byte
	if l.Signed {
		request := kmsapi.Request{ID: "r" + rand.Text(), UserURI: alice, KMSURI: l.KMSURI, Time: time.Now(), URL: l.URL}
		body = must(request.Marshal(&kmsapi.Security{Transport: trk}))
	}
	req := must(http.NewRequestWithContext(context.Background(), http.MethodPost, l.URL, bytes.NewReader(body)))
	req.Header.Set("Authorization", "Bearer "+token)
	resp, err := client.Do(req)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	if answer := must(io.ReadAll(resp.Body)); !bytes.Contains(answer, []byte("<UserDecryptKey")) {
		return fmt.Errorf("%s: %s", resp.Status, answer)
	}
	return nil
}

// BenchmarkKeyProv reports the server's CPU time for a whole keyprov over TLS,
// synced audit record included. As with a handset, the token is one that the
// KMS has already checked for init, unless the name says otherwise.
func BenchmarkKeyProv(b *testing.B) {
	for _, c := range []struct {
		name string
		load
	}{
		{"one-client", load{Connections: 1}},
		{"16-clients", load{Connections: 16}},
		{"16-clients-signed", load{Connections: 16, Signed: true}},
		{"16-clients-new-token", load{Connections: 16, NewTokens: true}},
		{"16-clients-new-token-and-handshake", load{Connections: 16, NewTokens: true, Reconnect: true}},
	} {
		b.Run(c.name, func(b *testing.B) { benchmarkKeyProv(b, c.load) })
	}
}

func benchmarkKeyProv(b *testing.B, l load) {
	yardstick.Y()
	f := start(b)
	f.post(f.token(""), "/keyprov", nil).ok(b, nil) // builds the tables
	if l.Signed {
		f.provision(admin.TransportKeys{})
	}
	l.CA, l.URL, l.KMSURI = must(os.ReadFile(f.Config.Path(folder.CAFile))), f.url("/keyprov"), f.Config.KMS.URI
	for range b.N {
		claims := f.idms.UserClaims("alice")
		claims.ID = rand.Text()
		token := f.idms.Sign(claims)
		if l.Tokens = append(l.Tokens, token); !l.NewTokens {
			f.send(http.MethodPost, token, kmsapi.BasePath+"/init", nil).ok(b, nil)
		}
	}
	client := exec.CommandContext(b.Context(), must(os.Executable()))
	client.Env = append(os.Environ(), loadVariable+"=1")
	client.Stdin = bytes.NewReader(must(json.Marshal(l)))

	b.ResetTimer()
	before := yardstick.CPU()
	if out, err := client.CombinedOutput(); err != nil {
		b.Fatalf("%v: %s", err, out)
	}
	cpu := yardstick.CPU() - before
	b.ReportMetric(float64(cpu.Microseconds())/float64(b.N), "server-µs/op")
	b.ReportMetric(yardstick.InY(cpu, b.N), "Y/op")
}
