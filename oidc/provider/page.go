package provider

import (
	"crypto/sha256"
	_ "embed"
	"encoding/base64"
	"html/template"
	"net/http"
)

var (
	//go:embed page.html
	pageSource string
	//go:embed page.css
	pageStyle string

	pageTemplate = template.Must(template.New("page").Parse(pageSource))
	styleHash    = sha256.Sum256([]byte(pageStyle))
	// There is no form-action, which browsers would apply to the redirect too.
	pagePolicy = "default-src 'none'; base-uri 'none'; frame-ancestors 'none'; img-src data:; style-src 'sha256-" +
		base64.StdEncoding.EncodeToString(styleHash[:]) + "'"
)

// page is the login form or, without an action, an error.
type page struct {
	Action, UserField, User string
	Alert                   string
}

// Style is a method, so that the template may trust it.
func (page) Style() template.CSS { return template.CSS(pageStyle) }

func (p *Provider) writeLoginPage(w http.ResponseWriter, status int, a *authorization, user, alert string) {
	action := p.basePath + loginPath + "?request=" + base64.RawURLEncoding.EncodeToString([]byte(a.params.Encode()))
	page{Action: action, UserField: p.config.UserField, User: user, Alert: alert}.write(w, status)
}

func writeErrorPage(w http.ResponseWriter, r *refusal) {
	r.setHeaders(w.Header())
	page{Alert: r.Text}.write(w, r.status)
}

func (pg page) write(w http.ResponseWriter, status int) {
	h := w.Header()
	h.Set("Content-Type", "text/html; charset=utf-8")
	h.Set("Content-Security-Policy", pagePolicy)
	h.Set("X-Frame-Options", "DENY")
	h.Set("X-Content-Type-Options", "nosniff")
	h.Set("Referrer-Policy", "no-referrer")
	w.WriteHeader(status)
	_ = pageTemplate.Execute(w, pg) // fails only if the client has gone
}
