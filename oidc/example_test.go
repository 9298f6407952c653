package oidc_test

import (
	"context"
	"fmt"
	"log"
	"net/http"

	"github.com/mcxcore/mcxcore/oidc"
)

// An MCPTT server checks the access token that a handset sends in its REGISTER.
func ExampleVerifier() {
	idms := newIssuer() // stands in for https://idms.example:8441
	defer idms.Close()
	token := idms.token(nil)

	verifier := oidc.NewVerifier(oidc.VerifierConfig{Issuer: idms.URL}) // once, at the start
	claims, err := verifier.Verify(context.Background(), token)
	switch {
	case err != nil:
		fmt.Println("refused:", err)
	case !claims.Scopes.Allow(oidc.MCPTT, oidc.Calls):
		fmt.Println("no right to MCPTT")
	default:
		fmt.Println("welcome,", claims.IDs.MCPTT)
	}
	// Output: welcome, sip:alice@mcx.example
}

// A test tool logs in as a handset does, and keeps its access token fresh. The
// example in package provider does so against an IdMS of its own.
func ExampleClient() {
	ctx := context.Background()
	client := &oidc.Client{Issuer: "https://idms.example:8441", ID: "mcptt_client", RedirectURI: "mcptt://organization_mcptt/cb"}
	token, err := client.Login(ctx, "alice", "her password", oidc.UserScopes(oidc.MCPTT))
	if err != nil {
		log.Fatal(err)
	}
	source := client.Source(token)
	accessToken, err := source.AccessToken(ctx) // before each request
	if err != nil {
		log.Fatal(err)
	}
	header := http.Header{}
	header.Set("Authorization", "Bearer "+accessToken)
}

func ExampleScopes_Allow() {
	release13 := oidc.Scopes{"openid", "3gpp:mcptt:key_management_server"}
	fmt.Println(release13.Allow(oidc.MCPTT, oidc.KeyManagement), release13.Allow(oidc.MCVideo, oidc.KeyManagement))
	// Output: true false
}
