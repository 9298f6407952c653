package provider

import (
	"encoding/json"
	"errors"
	"io"
	"mime"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/ory/fosite"
)

// readBody returns the parameters in a request's body: a form or, from some
// clients, a JSON object of strings.
func readBody(r *http.Request, n *notes) (url.Values, error) {
	body, err := io.ReadAll(r.Body)
	if limit, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		return nil, refuseWith(http.StatusRequestEntityTooLarge, "the request is larger than %d bytes", limit.Limit)
	} else if err != nil {
		return nil, refuse(fosite.ErrInvalidRequest, "", "the request's body was cut short")
	}
	const rule, formType = "RFC 6749 4.1.3", "application/x-www-form-urlencoded"
	mediaType, _, _ := mime.ParseMediaType(r.Header.Get("Content-Type"))
	if len(body) > 0 && mediaType != formType {
		n.finding(rule, "the body is of type %.60q, not %s", mediaType, formType)
	}
	if len(body) == 0 || mediaType != "application/json" {
		return parseForm(strings.TrimRight(string(body), "\r\n"))
	}
	var members map[string]string
	if json.Unmarshal(body, &members) != nil {
		return nil, refuse(fosite.ErrInvalidRequest, rule, "the body is neither a form nor a JSON object of strings")
	}
	form := url.Values{}
	for name, value := range members {
		form.Set(name, value)
	}
	return form, nil
}

func parseForm(text string) (url.Values, error) {
	// A semicolon is an ordinary character, though Go takes it for a separator.
	form, err := url.ParseQuery(strings.ReplaceAll(text, ";", "%3B"))
	if err != nil {
		return nil, refuse(fosite.ErrInvalidRequest, "RFC 6749 appendix B", "the parameters are not form-encoded: look for an unescaped %%")
	}
	return form, nil
}

// combine returns the parameters of all the forms. One that is given twice
// must have the same value each time.
func combine(forms ...url.Values) (url.Values, error) {
	all := url.Values{}
	for _, form := range forms {
		for name, values := range form {
			all[name] = slices.Compact(append(all[name], values...))
			if len(all[name]) > 1 {
				return nil, refuse(fosite.ErrInvalidRequest, "RFC 6749 3.1", "the parameter %.40q is given with two values", name)
			}
		}
	}
	return all, nil
}

// forFosite returns r with exactly these parameters, already parsed.
func forFosite(r *http.Request, form url.Values) *http.Request {
	clean := r.Clone(r.Context())
	clean.Body, clean.Form, clean.PostForm = http.NoBody, form, form
	clean.Header.Del("Content-Type")
	return clean
}

// basicCredentials returns the client ID and secret of RFC 6749 2.3.1. One that
// is not form-encoded comes back empty.
func basicCredentials(r *http.Request) (id, secret string) {
	id, secret, _ = r.BasicAuth()
	id, _ = url.QueryUnescape(id)
	secret, _ = url.QueryUnescape(secret)
	return id, secret
}

// escapeBasic repairs Basic credentials that are right as they stand, but were
// not form-encoded first. curl and most HTTP libraries send them so, which
// matters once a secret has a plus or a percent sign.
func (p *Provider) escapeBasic(r *http.Request, n *notes) *http.Request {
	id, secret, _ := r.BasicAuth()
	if !strings.ContainsAny(id+secret, "+%") {
		return r
	}
	client, err := p.config.Directory.Client(r.Context(), id)
	if err != nil || !client.hasSecret(secret) {
		return r
	}
	n.finding("RFC 6749 2.3.1", "the client ID and secret in the Authorization header are not form-encoded")
	r = r.Clone(r.Context())
	r.SetBasicAuth(url.QueryEscape(id), url.QueryEscape(secret))
	return r
}
