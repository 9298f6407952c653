// Package docedit reads and writes any document or node of a core by its path
// alone, as an administrator. It picks the server and the media type.
package docedit

import (
	"context"
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/tool/textfile"
	"github.com/mcxcore/mcxcore/internal/xml/schema"
	"github.com/mcxcore/mcxcore/internal/xml/xmldoc"
	"github.com/mcxcore/mcxcore/xcap"
)

// Resource is a document, or an element or attribute in one.
type Resource struct {
	// Warn, if set, is told when a file's encoding had to be guessed.
	Warn func(message string)

	client    *xcap.Client
	path      string
	mediaType string
}

// Open finds the resource at path, which starts at the AUID or at an XCAP root.
// server is admin.CMS or admin.GMS; if it is empty the AUID decides, and the
// CMS gets those that both serve.
func Open(c *admin.Client, path string, server admin.Service) (*Resource, error) {
	roots := map[admin.Service]string{admin.CMS: c.Endpoints.CMS.Root, admin.GMS: c.Endpoints.GMS.Root}
	for name, root := range roots {
		if rest, ok := strings.CutPrefix(path, root+"/"); ok {
			path, server = rest, name
		}
	}
	path = strings.TrimPrefix(path, "/")
	auid, _, _ := strings.Cut(path, "/")
	home, mediaType, err := usage(auid)
	if err != nil {
		return nil, err
	}
	if server == "" {
		server = home
	}
	node := selector(path)
	if node != "" {
		mediaType = xcap.ElementType
		if strings.HasPrefix(node[strings.LastIndexByte(node, '/')+1:], "@") && !strings.HasSuffix(node, "]") {
			mediaType = xcap.AttributeType
		}
	}
	return &Resource{nil, &xcap.Client{Root: roots[server], HTTPClient: c.HTTP}, path, mediaType}, nil
}

func usage(auid string) (server admin.Service, mediaType string, err error) {
	if kind, ok := mcdoc.CMSKind(auid); ok {
		return admin.CMS, kind.MediaType, nil
	}
	const caps, directory = "xcap-caps", "org.openmobilealliance.xcap-directory"
	switch auid {
	case mcdoc.GroupAUID, mcdoc.GKTPAUID:
		return admin.GMS, mcdoc.GroupMediaType, nil
	case caps, directory:
		return admin.CMS, "application/xml", nil
	}
	known := []string{mcdoc.GroupAUID, caps, directory}
	for _, kind := range mcdoc.CMSKinds {
		known = append(known, kind.AUID)
	}
	if nearest, ok := schema.Nearest(auid, known); ok {
		return "", "", fmt.Errorf("unknown AUID %q; did you mean %q?", auid, nearest)
	}
	return "", "", fmt.Errorf("unknown AUID %q; a path begins with one of %s", auid, strings.Join(known, ", "))
}

// selector returns the decoded node selector of a path, or "".
func selector(path string) string {
	path, _, _ = strings.Cut(path, "?")
	decoded, err := url.PathUnescape(path)
	if err == nil {
		path = decoded
	}
	_, node, _ := strings.Cut(path, "/~~/")
	return node
}

// Get fetches the resource.
func (r *Resource) Get(ctx context.Context) (*xcap.Response, error) {
	return r.client.Get(ctx, r.path, xcap.Precondition{})
}

// Delete removes the resource. An ETag, if given, must be the document's.
func (r *Resource) Delete(ctx context.Context, etag string) (*xcap.Response, error) {
	resp, err := r.client.Delete(ctx, r.path, xcap.Precondition{IfMatch: etag})
	return resp, explain(err)
}

// Put stores a file as an editor saved it. An ETag, if given, must be the
// document's.
func (r *Resource) Put(ctx context.Context, file []byte, etag string) (*xcap.Response, error) {
	body, err := r.content(file)
	if err != nil {
		return nil, err
	}
	resp, err := r.client.Put(ctx, r.path, r.mediaType, body, xcap.Precondition{IfMatch: etag})
	return resp, explain(err)
}

// content returns what RFC 4825 section 7 wants sent: for an element no
// declaration, and for an attribute its value in quotes.
func (r *Resource) content(file []byte) ([]byte, error) {
	text, err := textfile.XML(file)
	if err != nil {
		return nil, err
	}
	if text.Guessed > 0 && r.Warn != nil {
		r.Warn(fmt.Sprintf("line %d is not UTF-8, so the file was read as Windows-1252", text.Guessed))
	}
	body := text.Content
	switch r.mediaType {
	case xcap.ElementType:
		if strings.HasPrefix(body, "<?xml ") {
			_, body, _ = strings.Cut(body, "?>")
		}
		body = strings.TrimSpace(body)
	case xcap.AttributeType:
		body = strings.TrimSpace(body)
		if !strings.HasPrefix(body, `"`) && !strings.HasPrefix(body, "'") {
			body = `"` + xmldoc.EscapeAttr(body) + `"`
		}
	}
	return []byte(body), nil
}

func explain(err error) error {
	if xcap.StatusOf(err) == http.StatusPreconditionFailed {
		return fmt.Errorf("the document has changed since that ETag; get it again (%w)", err)
	}
	return err
}
