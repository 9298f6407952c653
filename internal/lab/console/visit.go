package console

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/service/exchange"
	"github.com/mcxcore/mcxcore/internal/tool/roster"
	"github.com/mcxcore/mcxcore/xcap"
)

const (
	// maxForm bounds a request's body, and so an imported file, in bytes.
	maxForm = 64 << 20
	// checkTimeout bounds the questions that must not hold up a page.
	checkTimeout = 3 * time.Second

	policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
		"form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
)

// A visit is one request, with the session that it belongs to, if any.
type visit struct {
	*Console
	*session
	ctx context.Context
	w   http.ResponseWriter
	r   *http.Request
}

// A handler answers a visit, or returns the error to show in its place.
type handler func(*visit) error

// protect sets the headers of every answer, and refuses what a browser posts
// from another origin. SameSite would not: it takes all ports for one site.
func protect(next http.Handler) http.Handler {
	next = http.NewCrossOriginProtection().Handler(next)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		h := w.Header()
		h.Set("Content-Security-Policy", policy)
		h.Set("X-Content-Type-Options", "nosniff")
		h.Set("Referrer-Policy", "same-origin")
		h.Set("Cross-Origin-Resource-Policy", "same-origin")
		h.Set("Cache-Control", "no-store")
		next.ServeHTTP(w, r)
	})
}

func (c *Console) public(h handler) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		v := &visit{Console: c, ctx: r.Context(), w: w, r: r}
		if err := h(v); err != nil {
			v.fail(err)
		}
	}
}

// private lets only an administrator through, and a form only with its token.
func (c *Console) private(h handler) http.HandlerFunc {
	return c.public(func(v *visit) error {
		if err := v.resume(); err != nil {
			return err
		}
		if v.r.Method == http.MethodPost {
			if err := v.readForm(); err != nil {
				return err
			}
		}
		return h(v)
	})
}

func (v *visit) readForm() error {
	v.r.Body = http.MaxBytesReader(v.w, v.r.Body, maxForm)
	// An upload may hold passwords, so all of it stays in memory.
	err := errors.Join(v.r.ParseForm(), v.r.ParseMultipartForm(maxForm))
	if _, ok := errors.AsType[*http.MaxBytesError](err); ok {
		return admin.Errorf(http.StatusRequestEntityTooLarge, "the console takes at most %d MiB at once; use mcx apply or mcx doc put", maxForm>>20)
	}
	if !hmac.Equal([]byte(v.r.PostFormValue("csrf")), []byte(v.formToken())) {
		return admin.Errorf(http.StatusForbidden, "this form is out of date or did not come from the console; open the page again")
	}
	return nil
}

// formToken is bound to the administrator and not to the session, so that a
// form can be sent again after signing in again.
func (v *visit) formToken() string {
	mac := hmac.New(sha256.New, []byte(v.formKey))
	mac.Write([]byte(v.subject))
	return hex.EncodeToString(mac.Sum(nil))
}

// field returns a value of the form or the query, without spaces around it.
func (v *visit) field(name string) string { return strings.TrimSpace(v.r.FormValue(name)) }

func (v *visit) checked(name string) bool { return v.r.FormValue(name) != "" }

// polled reports whether the page's script is asking, and not a person.
func (v *visit) polled() bool { return v.r.Header.Get("Mcx-Live") != "" }

// lines returns the lines of a text that are not blank. It never returns nil.
func lines(text string) []string {
	list := []string{}
	for line := range strings.Lines(text) {
		line = strings.TrimSpace(line)
		if line != "" {
			list = append(list, line)
		}
	}
	return list
}

// oneLine returns a text as an input element can hold it.
func oneLine(text string) string { return strings.Join(lines(text), " ") }

// priority returns nil for an empty text.
func priority(text string) (*uint8, error) {
	if text == "" {
		return nil, nil
	}
	n, err := strconv.ParseUint(text, 10, 8)
	if err != nil {
		return nil, badInput("the priority %q is not a number from 0 to 255", text)
	}
	return new(uint8(n)), nil
}

func badInput(format string, args ...any) error {
	return admin.Errorf(http.StatusUnprocessableEntity, format, args...)
}

// link returns a path with a query of the names and values that are not empty.
func link(path string, pairs ...string) string {
	query := url.Values{}
	for i := 0; i < len(pairs); i += 2 {
		if pairs[i+1] != "" {
			query.Add(pairs[i], pairs[i+1])
		}
	}
	return strings.TrimSuffix(path+"?"+query.Encode(), "?")
}

func (v *visit) redirect(to string) error {
	http.Redirect(v.w, v.r, to, http.StatusSeeOther)
	return nil
}

// succeed redirects to a page that says what was done, with any warnings.
func (v *visit) succeed(to, done string, warnings []string) error {
	n := &notice{Kind: "good", Lines: append([]string{done}, warnings...)}
	if len(warnings) > 0 {
		n.Kind = "warn"
	}
	v.notice.Store(n)
	return v.redirect(to)
}

// conclude redirects to a page that says what was done, or else why it was not.
func (v *visit) conclude(to, done string, err error) error {
	if err == nil {
		return v.succeed(to, done, nil)
	}
	v.notice.Store(&notice{Kind: "bad", Lines: explain(err)})
	return v.redirect(to)
}

// concludeEdit is conclude for a change that package roster has made.
func (v *visit) concludeEdit(to string, report *roster.Report, err error) error {
	if err != nil {
		return v.conclude(to, "", err)
	}
	return v.succeed(to, sentence(report.Summary()), explain(report.Warnings))
}

type errorPage struct {
	Title  string
	Outage bool
}

// fail shows an error as a page of its own.
func (v *visit) fail(err error) {
	if errors.Is(err, errSignedOut) {
		v.askToSignIn(err)
		return
	}
	status := statusOf(err)
	if status == http.StatusForbidden {
		exchange.Refusal(v.ctx, "", err.Error())
	}
	if err := render(v, "error", errorPage{http.StatusText(status), status >= http.StatusInternalServerError}, err); err != nil {
		http.Error(v.w, err.Error(), http.StatusInternalServerError)
	}
}

// statusOf returns the status of a page that reports err.
func statusOf(err error) int {
	refusal, refused := errors.AsType[*admin.Error](err)
	_, invalid := errors.AsType[roster.Problems](err)
	switch {
	case err == nil:
		return http.StatusOK
	case refused:
		return refusal.Status
	case invalid:
		return http.StatusUnprocessableEntity
	case errors.Is(err, roster.ErrNotFound):
		return http.StatusNotFound
	case xcap.StatusOf(err) != 0:
		return xcap.StatusOf(err)
	}
	return http.StatusBadGateway
}

// explain returns an error as lines for a person.
func explain(err error) []string {
	const most = 200
	if failure, ok := errors.AsType[*url.Error](err); ok {
		target, err := url.Parse(failure.URL)
		if err == nil {
			return []string{"No answer from " + target.Host + ": " + failure.Err.Error()}
		}
	}
	all := lines(err.Error())
	if len(all) > most {
		all = append(all[:most], "and "+count(len(all)-most, "more problem"))
	}
	return all
}
