package auth

// KeyGone reports whether the key that signed a caller's token is known, is this
// core's, and is no longer published.
func (g *Guard) KeyGone(c *Caller) bool {
	return c.Provider == "" && c.Token.Key != "" && !g.own.publishes(c.Token.Key)
}
