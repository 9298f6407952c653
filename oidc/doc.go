// Package oidc reads, checks and obtains the tokens of a 3GPP mission critical
// (MCX) system: the OpenID Connect profile of TS 33.180 annex B.
//
// A user logs in at an identity management server (IdMS) and gets an ID token,
// an access token and a refresh token. The access token is a signed JWT that
// names the user's service IDs (one each for MCPTT, MCVideo and MCData) and
// the scopes granted. Every other server decides by these two.
//
// A server checks access tokens with a [Verifier], which finds the IdMS's keys
// by discovery and then works without the network. Authorize by [Claims.IDs]
// and [Scopes.Allow], never by the subject: vendors fill that differently.
//
// A handset, a test tool or a server gets tokens with a [Client], which fills
// in the login form without a browser, refreshes, uses client credentials and
// exchanges tokens with a partner domain.
//
// Both work with any vendor's IdMS. Package
// [github.com/mcxcore/mcxcore/oidc/provider] is one.
package oidc
