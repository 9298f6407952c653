package admin

import (
	"bytes"
	"context"
	"io"
	"net/http"
)

// Backup returns one service's section of a backup, encrypted to its recovery
// key. The caller closes it.
func (c *Client) Backup(ctx context.Context, s Service) (io.ReadCloser, error) {
	resp, err := c.send(ctx, s, http.MethodGet, "/backup", new(bytes.Buffer))
	if err != nil {
		return nil, err
	}
	return resp.Body, nil
}
