package config

// ConsoleClientID is the OAuth client through which administrators sign in to
// the console.
const ConsoleClientID = "mcxcore-console"

// ConsoleCallback is the path to which the IdMS sends them back.
const ConsoleCallback = "/auth/callback"

// ConsoleRedirectURI returns the one redirect URI of the console's client.
func (c *Config) ConsoleRedirectURI() string { return c.Console.URL + ConsoleCallback }
