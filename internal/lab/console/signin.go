package console

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"regexp"
	"time"

	"golang.org/x/oauth2"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/config"
	"github.com/mcxcore/mcxcore/internal/service/exchange"
	"github.com/mcxcore/mcxcore/oidc"
)

// signInLifetime leaves time to install the CA on the way.
const signInLifetime = time.Hour

type signInPage struct {
	Start  string
	Ended  bool
	Resend bool // a form is waiting in this tab
	CA     *authority
}

func (v *visit) signInPage(next string) signInPage {
	// The IdMS sends the browser back to the configured host, so the cookie must be set there.
	return signInPage{Start: v.url.String() + link("/auth/start", "next", next), CA: v.authority()}
}

func (v *visit) showSignIn() error {
	page := v.signInPage(v.field("next"))
	page.Ended = v.checked("ended")
	return render(v, "signin", page, nil)
}

// askToSignIn answers a visit that has no session.
func (v *visit) askToSignIn(why error) {
	v.session = nil
	if v.r.Method != http.MethodGet {
		page := v.signInPage("/")
		page.Resend = true
		_ = render(v, "signin", page, admin.Errorf(http.StatusForbidden, "Your session has ended, so nothing was changed.")) // there is no other page to try
		return
	}
	ended := ""
	if errors.Is(why, errEnded) {
		ended = "1"
	}
	_ = v.redirect(link("/signin", "next", v.r.URL.RequestURI(), "ended", ended))
}

func (c *Console) oauth() *oauth2.Config {
	cfg := c.process.Config
	return &oauth2.Config{
		ClientID: config.ConsoleClientID, RedirectURL: cfg.ConsoleRedirectURI(), Scopes: []string{"openid", admin.Scope},
		Endpoint: oauth2.Endpoint{
			AuthURL: cfg.IdMS.AuthorizationEndpoint(), TokenURL: cfg.IdMS.TokenEndpoint(), AuthStyle: oauth2.AuthStyleInParams,
		},
	}
}

// startSignIn begins the code grant. Its state and PKCE verifier wait in a
// cookie, so a stranger can make the console remember nothing.
func (v *visit) startSignIn() error {
	state, verifier := rand.Text(), oauth2.GenerateVerifier()
	pending := url.Values{"state": {state}, "verifier": {verifier}, "next": {ownPage(v.field("next"))}}
	v.setCookie("signin", pending.Encode(), signInLifetime)
	return v.redirect(v.oauth().AuthCodeURL(state, oauth2.S256ChallengeOption(verifier), oauth2.SetAuthURLParam("acr_values", "3gpp:acr:password")))
}

var pageAddress = regexp.MustCompile(`^(/[a-z]+)*/?(\?[\w%&=+.~:@-]{0,1000})?$`)

// ownPage returns target if it is a page of the console, and else the overview.
func ownPage(target string) string {
	if target == "" || target[0] != '/' || !pageAddress.MatchString(target) {
		return "/"
	}
	return target
}

func (v *visit) finishSignIn() error {
	pending, _ := url.ParseQuery(v.cookie("signin")) // a damaged one has no state
	next := ownPage(pending.Get("next"))
	if err := v.redeem(pending); err != nil {
		exchange.Refusal(v.ctx, "", err.Error())
		return render(v, "signin", v.signInPage(next), err)
	}
	v.setCookie("signin", "", -time.Second)
	return v.redirect(next)
}

func (v *visit) redeem(pending url.Values) error {
	notAdmin := admin.Errorf(http.StatusForbidden, "That user is not an administrator. The console is only for users with admin: true in the roster.")
	refusal := v.field("error")
	switch {
	case pending.Get("state") == "" || pending.Get("state") != v.field("state"):
		return admin.Errorf(http.StatusBadRequest, "This sign-in is out of date, or was begun in another browser. Please start again.")
	case refusal == "access_denied":
		return notAdmin
	case refusal != "":
		return admin.Errorf(http.StatusForbidden, "The IdMS refused: %s", cmp.Or(v.field("error_description"), refusal))
	}
	ctx := context.WithValue(v.ctx, oauth2.HTTPClient, v.http)
	token, err := v.oauth().Exchange(ctx, v.field("code"), oauth2.VerifierOption(pending.Get("verifier")))
	if err != nil {
		return fmt.Errorf("redeeming the code at the IdMS: %w", err)
	}
	// The token came straight from the IdMS, which judges it again at every page.
	claims, err := oidc.ParseUnverified(token.AccessToken)
	if err != nil {
		return err
	}
	if !claims.Scopes.Has(admin.Scope) {
		return notAdmin
	}
	exchange.Identify(v.ctx, claims.Login)
	v.begin(claims, token.AccessToken, token.RefreshToken)
	return nil
}

// An authority is the CA that browsers and handsets must trust.
type authority struct {
	Name, Fingerprint string
	pem               []byte
}

// authority returns nil if the core has none of its own. Only certificates are
// taken from the file, since anybody may download the result.
func (c *Console) authority() *authority {
	rest, err := os.ReadFile(c.folder.Endpoints.CA)
	if err != nil {
		return nil
	}
	var a *authority
	for {
		var block *pem.Block
		block, rest = pem.Decode(rest)
		if block == nil {
			return a
		}
		cert, err := x509.ParseCertificate(block.Bytes)
		if err == nil {
			a = cmp.Or(a, &authority{Name: cert.Subject.CommonName, Fingerprint: fmt.Sprintf("% X", sha256.Sum256(cert.Raw))})
			a.pem = append(a.pem, pem.EncodeToMemory(block)...)
		}
	}
}

// downloadCA uses the media type for which handsets offer to install a certificate.
func (v *visit) downloadCA() error {
	a := v.authority()
	if a == nil {
		return admin.Errorf(http.StatusNotFound, "this core has no certificate authority of its own")
	}
	return v.download("ca.pem", "application/x-x509-ca-cert", a.pem)
}
