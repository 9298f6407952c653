package provider_test

import (
	"context"
	"crypto/rand"
	"crypto/rsa"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"

	"github.com/mcxcore/mcxcore/oidc"
	"github.com/mcxcore/mcxcore/oidc/provider"
)

// oneUser is the smallest Directory. A real one hashes passwords and throttles.
type oneUser struct{}

func (oneUser) Client(_ context.Context, id string) (*provider.Client, error) {
	if id != "mcptt_client" {
		return nil, provider.ErrNotFound
	}
	return &provider.Client{ID: id, RedirectURIs: []string{"mcptt://organization_mcptt/cb"}}, nil
}

func (oneUser) User(_ context.Context, login string) (*provider.User, error) {
	if login != "alice" {
		return nil, provider.ErrNotFound
	}
	return &provider.User{Subject: "1", Login: login, IDs: oidc.ServiceIDs{MCPTT: "sip:alice@mcx.example"}}, nil
}

func (d oneUser) Authenticate(r *http.Request, login, password string) (*provider.User, error) {
	if login != "alice" || password != "secret" {
		return nil, oidc.ErrWrongPassword
	}
	return d.User(r.Context(), login)
}

func Example() {
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	if err != nil {
		log.Fatal(err)
	}
	server := httptest.NewUnstartedServer(nil)
	issuer := "https://" + server.Listener.Addr().String()
	server.Config.Handler, err = provider.New(provider.Config{
		Issuer:    issuer,
		Directory: oneUser{},
		Keys:      func(context.Context) ([]provider.Key, error) { return []provider.Key{{ID: "1", Signer: key}}, nil },
	})
	if err != nil {
		log.Fatal(err)
	}
	server.StartTLS()

	handset := oidc.Client{Issuer: issuer, ID: "mcptt_client", RedirectURI: "mcptt://organization_mcptt/cb", HTTPClient: server.Client()}
	token, err := handset.Login(context.Background(), "alice", "secret", nil)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(token.Claims.IDs.MCPTT, token.Scopes.Allow(oidc.MCPTT, oidc.KeyManagement))
	server.Close()
	// Output: sip:alice@mcx.example true
}
