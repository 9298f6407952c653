package exchange

import (
	"net/http"
	"net/url"
	"strings"

	"github.com/mcxcore/mcxcore/internal/service/redact"
)

// shortestSecret keeps a value such as "a" from garbling every note.
const shortestSecret = 6

// ConcealCredentials keeps the Authorization header of a request out of all
// that is recorded of the exchange, wherever else its values turn up. status is
// that of the answer.
func (e *Exchange) ConcealCredentials(r *http.Request, status int) {
	_, credentials, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	e.Conceal(strings.TrimSpace(credentials))
	name, password, _ := r.BasicAuth()
	e.Conceal(password)
	// A name that was refused may be the secret, if the client swapped the two.
	if status == http.StatusUnauthorized && password != "" {
		e.Conceal(name)
	}
}

// Conceal keeps a secret out of all that is recorded of the exchange, both as it
// is and as a form decodes it.
func (e *Exchange) Conceal(secret string) {
	if len(secret) < shortestSecret {
		return
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	e.secrets = append(e.secrets, secret)
	decoded, _ := url.QueryUnescape(secret)
	if decoded != secret && decoded != "" {
		e.secrets = append(e.secrets, decoded)
	}
}

// Redact removes the concealed values from text, and whatever looks like a secret.
func (e *Exchange) Redact(text string) string {
	e.mu.Lock()
	defer e.mu.Unlock()
	for _, secret := range e.secrets {
		text = strings.ReplaceAll(text, secret, redact.Mark)
	}
	return redact.Text(text)
}
