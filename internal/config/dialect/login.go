package dialect

// Login holds the switches of the IdMS. They follow the OAuth client's dialect,
// since most act before the user is known.
type Login struct {
	// ShortVerifier accepts a PKCE verifier of fewer than 43 characters.
	ShortVerifier bool
	// OptionalPKCE accepts a login with no code challenge at all.
	OptionalPKCE bool
	// QueryParameters accepts a token request's parameters in the URL.
	QueryParameters bool
	// KeepRefreshToken does not rotate refresh tokens.
	KeepRefreshToken bool
}

// Login returns the switches of the IdMS.
func (n Name) Login() Login {
	return map[Name]Login{
		Plugtests: {ShortVerifier: true},
		Kapsch:    {OptionalPKCE: true, QueryParameters: true, KeepRefreshToken: true},
	}[n]
}
