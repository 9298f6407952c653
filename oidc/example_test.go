package oidc_test

import (
	"context"
	"fmt"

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

func ExampleScopes_Allow() {
	release13 := oidc.Scopes{"openid", "3gpp:mcptt:key_management_server"}
	fmt.Println(release13.Allow(oidc.MCPTT, oidc.KeyManagement), release13.Allow(oidc.MCVideo, oidc.KeyManagement))
	// Output: true false
}
