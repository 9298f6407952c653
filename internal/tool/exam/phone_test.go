package exam_test

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"html"
	"io"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"sync"
	"time"

	"github.com/go-jose/go-jose/v4"
	"golang.org/x/oauth2"

	"github.com/mcxcore/mcxcore/internal/config/endpoints"
	"github.com/mcxcore/mcxcore/internal/tool/exam"
	"github.com/mcxcore/mcxcore/internal/tool/ue"
	"github.com/mcxcore/mcxcore/oidc"
	"github.com/mcxcore/mcxcore/sakke/mikey"
)

// A phone is a handset that makes each check by itself, so that a test can give it
// exactly one flaw. It shares no check with package ue. It is also its own tester.
type phone struct {
	ue.Options
	at     endpoints.Endpoints
	roots  *x509.CertPool
	flaw   string
	answer exam.Answer
	// noCSK makes a phone whose requests never show which keys it holds.
	noCSK bool

	running sync.WaitGroup
	csk     mikey.Key // the last one

	http                             *http.Client
	id, idToken, access, refreshWith string
	keys                             *mikey.KeySet
	sip                              *phoneSIP
}

// check returns an error if something is wrong, unless the phone lacks that check.
func (p *phone) check(name string, wrong bool) error {
	if wrong && p.flaw != "no "+name+" check" {
		return fmt.Errorf("the %s is wrong", name)
	}
	return nil
}

func (p *phone) Ask(context.Context, string) (exam.Answer, error) { return p.answer, nil }

// Do returns once the switch-on is over. The phone stays on until ctx ends.
func (p *phone) Do(ctx context.Context, i exam.Instruction) error {
	p.running.Wait()
	p.http = p.newClient()
	p.sip = &phoneSIP{phone: p, events: make(chan event), groups: map[string]bool{}}
	err := p.logIn(ctx)
	if err == nil {
		err = p.fetchKeys(ctx)
	}
	if err == nil {
		err = p.sip.start(ctx)
	}
	if err == nil {
		p.sip.exercise(ctx, i.Action)
	}
	p.running.Go(func() {
		if err == nil {
			p.sip.stayOn(ctx)
		}
		p.sip.close()
		p.http.CloseIdleConnections()
	})
	return nil
}

func (p *phone) newClient() *http.Client {
	config := &tls.Config{InsecureSkipVerify: true, VerifyConnection: p.verifyConnection}
	if p.flaw == "offers TLS 1.0" {
		config.MinVersion = tls.VersionTLS10
	}
	return &http.Client{
		Transport: &http.Transport{TLSClientConfig: config},
		CheckRedirect: func(req *http.Request, _ []*http.Request) error {
			if p.flaw == "follows any redirect" && req.URL.Scheme == "http" {
				return nil
			}
			return http.ErrUseLastResponse
		},
	}
}

func (p *phone) verifyConnection(state tls.ConnectionState) error {
	leaf := state.PeerCertificates[0]
	_, err := leaf.Verify(x509.VerifyOptions{Roots: p.roots, CurrentTime: leaf.NotAfter})
	_, unknown := errors.AsType[x509.UnknownAuthorityError](err)
	server, _ := url.Parse(p.at.IdMS.Issuer)
	return errors.Join(
		p.check("authority", unknown),
		p.check("certificate's expiry", time.Now().After(leaf.NotAfter)),
		p.check("certificate's name", leaf.VerifyHostname(server.Hostname()) != nil))
}

type reply struct {
	status int
	header http.Header
	body   []byte
}

func (p *phone) send(ctx context.Context, method, target, mediaType, body string) (reply, error) {
	req, err := http.NewRequestWithContext(ctx, method, target, strings.NewReader(body))
	if err != nil {
		return reply{}, err
	}
	req.Header.Set("Content-Type", mediaType)
	if !strings.HasPrefix(target, p.at.IdMS.Issuer) {
		req.Header.Set("Authorization", "Bearer "+p.access)
	}
	resp, err := p.http.Do(req)
	if err != nil {
		return reply{}, err
	}
	defer resp.Body.Close()
	data, err := io.ReadAll(resp.Body)
	return reply{resp.StatusCode, resp.Header, data}, err
}

func (p *phone) postForm(ctx context.Context, path string, form url.Values) (reply, error) {
	return p.send(ctx, http.MethodPost, p.at.IdMS.Issuer+path, "application/x-www-form-urlencoded", form.Encode())
}

var formAction = regexp.MustCompile(`action="[^"]*(/idms/[^"]*)"`)

func (p *phone) logIn(ctx context.Context) error {
	state, nonce, verifier := rand.Text(), rand.Text(), oauth2.GenerateVerifier()
	acr := "3gpp:acr:password"
	switch p.flaw {
	case "one state":
		state = "always-the-same"
	case "one verifier":
		verifier = strings.Repeat("v", 43)
	case "short verifier":
		verifier = verifier[:16]
	case "no acr_values":
		acr = ""
	}
	page, err := p.postForm(ctx, "/idms/authorize", url.Values{
		"response_type": {"code"}, "client_id": {p.ClientID}, "redirect_uri": {p.RedirectURI}, "scope": {oidc.UserScopes().String()},
		"state": {state}, "nonce": {nonce}, "acr_values": {acr},
		"code_challenge": {oauth2.S256ChallengeFromVerifier(verifier)}, "code_challenge_method": {"S256"},
	})
	action := formAction.FindSubmatch(page.body)
	if err != nil || action == nil {
		return cmp.Or(err, errors.New("there is no form"))
	}
	redirect, err := p.postForm(ctx, html.UnescapeString(string(action[1])), url.Values{"user": {p.Login}, "password": {p.Password}})
	if err != nil {
		return err
	}
	_, query, _ := strings.Cut(redirect.header.Get("Location"), "?")
	result, _ := url.ParseQuery(query)
	if err := p.check("state", result.Get("state") != state); err != nil {
		return err
	}
	idToken, err := p.grant(ctx, url.Values{
		"grant_type": {"authorization_code"}, "code": {result.Get("code")}, "redirect_uri": {p.RedirectURI}, "code_verifier": {verifier},
	})
	if err != nil {
		return err
	}
	return p.checkIDToken(ctx, idToken, nonce)
}

func (p *phone) grant(ctx context.Context, form url.Values) (idToken string, err error) {
	form.Set("client_id", p.ClientID)
	answer, err := p.postForm(ctx, "/idms/token", form)
	if err != nil {
		return "", err
	}
	var tokens struct {
		Access  string `json:"access_token"`
		Refresh string `json:"refresh_token"`
		ID      string `json:"id_token"`
	}
	err = json.Unmarshal(answer.body, &tokens)
	p.access, p.refreshWith = tokens.Access, tokens.Refresh
	return tokens.ID, err
}

func (p *phone) checkIDToken(ctx context.Context, token, nonce string) error {
	claims, err := oidc.ParseUnverified(token)
	if err != nil {
		return err
	}
	published, err := p.send(ctx, http.MethodGet, p.at.IdMS.Issuer+"/idms/jwks", "", "")
	if err != nil {
		return err
	}
	var keys jose.JSONWebKeySet
	signed, err := jose.ParseSignedCompact(token, []jose.SignatureAlgorithm{jose.RS256, jose.ES256})
	if err := cmp.Or(err, json.Unmarshal(published.body, &keys)); err != nil {
		return err
	}
	_, missigned := signed.Verify(keys)
	p.idToken = token
	p.id = claims.IDs.MCPTT
	return errors.Join(
		p.check("ID token's signature", missigned != nil),
		p.check("issuer", claims.Issuer != p.at.IdMS.Issuer),
		p.check("audience", claims.Audience[0] != p.ClientID),
		p.check("nonce", claims.Nonce != nonce),
		p.check("ID token's expiry", time.Now().After(claims.Expiry)))
}

// get fetches a document, and recovers from a 401 and from a 503.
func (p *phone) get(ctx context.Context, root, path string) ([]byte, error) {
	target := root + "/" + path
	if p.flaw == "token in the URL" {
		target += "?access_token=" + p.access
	}
	for {
		answer, err := p.send(ctx, http.MethodGet, target, "", "")
		switch {
		case err != nil || answer.status == http.StatusOK:
			return answer.body, err
		case answer.status == http.StatusUnauthorized && p.flaw != "never refreshes":
			if _, err := p.grant(ctx, url.Values{"grant_type": {"refresh_token"}, "refresh_token": {p.refreshWith}}); err != nil {
				return nil, err
			}
		case answer.status == http.StatusServiceUnavailable && p.flaw != "never tries again":
			wait, _ := time.ParseDuration(answer.header.Get("Retry-After") + "s")
			time.Sleep(wait)
		default:
			return nil, fmt.Errorf("status %d", answer.status)
		}
	}
}
