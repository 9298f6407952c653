package admin

import "context"

// Dialects returns the names that an account, a server or a client may have as
// its dialect: the presets, then those defined in the IdMS's settings.
func (c *Client) Dialects(ctx context.Context) ([]string, error) {
	return get[[]string](ctx, c, IdMS, "/dialects")
}
