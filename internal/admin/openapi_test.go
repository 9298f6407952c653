package admin_test

import (
	"bytes"
	"errors"
	"io"
	"maps"
	"net/http"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/getkin/kin-openapi/openapi3filter"
	"github.com/getkin/kin-openapi/routers"
	"github.com/go-chi/chi/v5"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/lab"
	"github.com/mcxcore/mcxcore/internal/lab/fault"
	"github.com/mcxcore/mcxcore/internal/lab/labdir"
	"github.com/mcxcore/mcxcore/internal/lab/labtest"
	"github.com/mcxcore/mcxcore/internal/mc/mcdoc"
	"github.com/mcxcore/mcxcore/internal/service"
	"github.com/mcxcore/mcxcore/internal/testutil/must"
	"github.com/mcxcore/mcxcore/internal/testutil/servicetest"
)

func loadSpec(t *testing.T) *openapi3.T {
	t.Helper()
	spec, err := openapi3.NewLoader().LoadFromFile("../../docs/openapi.yaml")
	if err == nil {
		err = spec.Validate(t.Context())
	}
	if err != nil {
		t.Fatal(err)
	}
	return spec
}

func TestSchemasHaveTheFieldsOfTheMessages(t *testing.T) {
	schemas := maps.Clone(loadSpec(t).Components.Schemas)
	delete(schemas, "Dialect")
	for _, message := range []any{
		admin.Error{}, admin.Account{}, admin.Batch[admin.Account]{}, admin.AccountPage{}, admin.Logins{}, admin.PutResult{},
		admin.Server{}, admin.Batch[admin.Server]{}, admin.OAuthClient{}, admin.Batch[admin.OAuthClient]{},
		admin.TokenRequest{}, admin.Token{}, admin.Revocation{}, admin.SigningKey{}, admin.KeyRotation{},
		admin.KeyDomain{}, admin.Certificate{}, admin.Rotation{}, admin.CertificateImport{}, admin.AuditRecord{}, admin.AuditPage{},
		admin.SharedKey{}, admin.TransportKeys{}, admin.TransportKeyInfo{}, admin.KeyChange{},
		admin.Document{}, admin.DocumentPage{}, admin.Subscription{}, admin.SubscriptionPage{},
		admin.Group{}, admin.GroupKey{}, admin.GroupPage{}, admin.Rekey{},
		admin.Partner{}, admin.SIPAccount{}, admin.SIPAccountInfo{}, admin.SIPAccountBatch{}, admin.SIPAccountChanges{},
		admin.Handset{}, admin.Authorisation{}, admin.HandsetPage{},
		admin.TracePage{}, admin.TraceEntry{}, admin.TraceMessage{}, admin.Note{},
		admin.FaultKind{}, admin.FaultRequest{}, admin.Fault{}, admin.Lease{}, admin.LeasedDocument{}, admin.Clock{}, admin.ClockMove{},
	} {
		typ := reflect.TypeOf(message)
		name := regexp.MustCompile(`Batch\[.*\.(\w+)\]`).ReplaceAllString(typ.Name(), "${1}Batch")
		var fields []string
		for _, field := range reflect.VisibleFields(typ) {
			if key, _, _ := strings.Cut(field.Tag.Get("json"), ","); !field.Anonymous && key != "-" {
				fields = append(fields, key)
			}
		}
		slices.Sort(fields)
		if schemas[name] == nil {
			t.Errorf("no schema %s", name)
		} else if got := slices.Sorted(maps.Keys(schemas[name].Value.Properties)); !slices.Equal(got, fields) {
			t.Errorf("schema %s has %v, and the message %v", name, got, fields)
		}
		delete(schemas, name)
	}
	for name := range schemas {
		t.Errorf("schema %s is held to no message", name)
	}
}

// A checker holds the admin calls that pass through it to the description.
type checker struct {
	t      *testing.T
	spec   *openapi3.T
	next   http.RoundTripper
	called map[string]bool // operations that have succeeded
}

func (c *checker) RoundTrip(req *http.Request) (*http.Response, error) {
	input := c.match(req)
	if err := openapi3filter.ValidateRequest(req.Context(), input); err != nil {
		c.t.Errorf("%s %s: %v", req.Method, req.URL, err)
	}
	operation := input.Route.Operation
	for name := range req.URL.Query() {
		if operation.Parameters.GetByInAndName("query", name) == nil {
			c.t.Errorf("%s lacks the parameter %s", operation.OperationID, name)
		}
	}
	resp, err := c.next.RoundTrip(req)
	if err != nil {
		return nil, err
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	answer := &openapi3filter.ResponseValidationInput{RequestValidationInput: input, Status: resp.StatusCode, Header: resp.Header}
	if err := openapi3filter.ValidateResponse(req.Context(), answer.SetBodyBytes(body)); err != nil {
		c.t.Errorf("the answer to %s %s: %v", req.Method, req.URL, err)
	}
	if operation.Responses.Status(resp.StatusCode) != nil {
		c.called[operation.OperationID] = true
	}
	resp.Body = io.NopCloser(bytes.NewReader(body))
	return resp, err
}

func (c *checker) match(req *http.Request) *openapi3filter.RequestValidationInput {
	for path, item := range c.spec.Paths.Map() {
		pattern := regexp.MustCompile("^" + admin.Prefix + regexp.MustCompile(`\{(\w+)\}`).ReplaceAllString(path, "(?P<$1>[^/]+)") + "$")
		found := pattern.FindStringSubmatch(req.URL.EscapedPath())
		if found == nil || item.GetOperation(req.Method) == nil {
			continue
		}
		parameters := map[string]string{}
		for i, name := range pattern.SubexpNames() {
			parameters[name] = found[i]
		}
		return &openapi3filter.RequestValidationInput{
			Request: req, PathParams: parameters,
			Route:   &routers.Route{Spec: c.spec, Path: path, PathItem: item, Method: req.Method, Operation: item.GetOperation(req.Method)},
			Options: &openapi3filter.Options{AuthenticationFunc: openapi3filter.NoopAuthenticationFunc},
		}
	}
	c.t.Fatalf("%s %s is not described", req.Method, req.URL)
	return nil
}

func TestTheDescriptionMatchesTheHandlers(t *testing.T) {
	spec := loadSpec(t)
	l := labtest.Start(t, labtest.Options{Roster: "users: [{login: alice}]\ngroups: [{id: " + fire + ", members: [alice]}]"})
	l.SwitchOn(l.Handset("alice").ThroughIMS())

	check := &checker{t, spec, l.Admin().HTTP.Transport, map[string]bool{}}
	callEverything(t, &admin.Client{Endpoints: l.Endpoints, HTTP: &http.Client{Transport: check}})

	described := map[string]bool{}
	for path, item := range spec.Paths.Map() {
		for method, operation := range item.Operations() {
			if !check.called[operation.OperationID] {
				t.Errorf("%s never answered as described", operation.OperationID)
			}
			for _, service := range operation.Tags {
				described[service+" "+method+" "+admin.Prefix+path] = true
			}
		}
	}
	for _, route := range servedRoutes(t) {
		if !described[route] {
			t.Errorf("%s is served but not described", route)
		}
		delete(described, route)
	}
	for route := range described {
		t.Errorf("%s is described but not served", route)
	}
}

// servedRoutes lists the service, method and path of every admin route of a lab.
func servedRoutes(t *testing.T) (routes []string) {
	core := servicetest.New(t)
	bench := must.Get(fault.New(t.Context(), must.Get(labdir.Of(core.Config)), core.Clock))
	constructors := maps.Clone(lab.Constructors)
	constructors["ims"] = lab.IMS
	for name, construct := range constructors {
		in := must.Get(core.Open(t.Context(), name, must.Get(service.Listen(t.Context(), core.Config, name)), construct))
		bench.Attach(in)
		err := chi.Walk(in.Handler().(chi.Routes), func(method, path string, _ http.Handler, _ ...func(http.Handler) http.Handler) error {
			if strings.HasPrefix(path, admin.Prefix) {
				routes = append(routes, name+" "+method+" "+path)
			}
			return nil
		})
		if err := errors.Join(err, in.Close()); err != nil {
			t.Error(err)
		}
	}
	return routes
}

const fire = "sip:fire@mcx.example"

func callEverything(t *testing.T, c *admin.Client) {
	ctx := t.Context()
	const server = "sip:server@mcx.example"
	must.Get(c.PutAccounts(ctx, []admin.Account{{Login: "bob", MCPTTID: "sip:bob@mcx.example"}}, false))
	must.Get(c.Accounts(ctx, admin.AccountQuery{Limit: 1}))
	must.Get(c.Account(ctx, "bob"))
	if _, err := c.Account(ctx, "nobody"); !admin.IsNotFound(err) {
		t.Errorf("an unknown account gave %v", err)
	}
	must.Get(c.PutServers(ctx, []admin.Server{{ID: server}}, false))
	must.Get(c.Servers(ctx))
	must.Get(c.PutOAuthClients(ctx, []admin.OAuthClient{{ID: "app", RedirectURIs: []string{"app://cb"}}}, false))
	must.Get(c.OAuthClients(ctx))
	must.Get(c.MintToken(ctx, admin.TokenRequest{Login: "bob"}))
	must.Get(c.RotateSigningKey(ctx, admin.KeyRotation{Algorithm: "ES256"}))
	must.Get(c.SigningKeys(ctx))

	foreign := strings.ReplaceAll(must.Get(c.KeyDomain(ctx)).Certificate.XML, "mcx.example", "other.example")
	must.Get(c.ImportCertificates(ctx, admin.CertificateImport{XML: foreign}))
	must.Get(c.RotateMasterKey(ctx, admin.Rotation{}))
	must.Get(c.Certificates(ctx))
	for _, dryRun := range []bool{true, false} {
		must.Get(c.PutTransportKeys(ctx, server, admin.TransportKeys{Transport: admin.SharedKey{ID: 1, Key: strings.Repeat("a1", 32)}}, dryRun))
	}
	must.Get(c.RenewTransportKeys(ctx, server))
	must.Get(c.RevealTransportKeys(ctx, server))
	must.Get(c.TransportKeys(ctx))
	must.Get(c.DeleteTransportKeys(ctx, server))
	must.Get(c.KeyAudit(ctx, admin.AuditQuery{}))

	must.Get(c.Documents(ctx, admin.CMS, admin.DocumentQuery{Bodies: true, Limit: 1}))
	must.Get(c.Subscriptions(ctx, admin.GMS, admin.SubscriptionQuery{}))
	must.Get(c.Groups(ctx, admin.GroupQuery{}))
	must.Get(c.Rekey(ctx, fire, admin.Rekey{DelaySeconds: 60}))
	must.Get(c.Group(ctx, fire))
	must.Get(c.Partners(ctx))
	must.Get(c.TakeOverGroup(ctx, fire))
	must.Get(c.DeleteGroup(ctx, fire))
	must.Get(c.Dialects(ctx))

	must.Get(c.ChangeSIPAccounts(ctx, admin.SIPAccountBatch{Put: []admin.SIPAccount{{Login: "bob", IMPU: "sip:b@ims.example", IMPI: "b", Password: "p"}}}))
	must.Get(c.SIPAccounts(ctx))
	must.Get(c.SIPAccount(ctx, "bob"))
	must.Succeed(t, c.Deregister(ctx, must.Get(c.Handsets(ctx, admin.HandsetQuery{})).Handsets[0].ID))

	must.Get(c.FaultKinds(ctx))
	must.Get(c.SetFault(ctx, admin.FaultRequest{Kind: "http-error", User: "bob"}))
	must.Get(c.Faults(ctx))
	must.Get(c.ClearFaults(ctx, admin.FaultFilter{}))
	lease := must.Get(c.OpenLease(ctx, "bob")).ID
	stored := must.Get(c.Documents(ctx, admin.CMS, admin.DocumentQuery{Under: mcdoc.MCPTTServiceConfig.AUID, Bodies: true})).Documents[0]
	leased := admin.LeasedDocument{Service: admin.CMS, Path: stored.Path, MediaType: mcdoc.MCPTTServiceConfig.MediaType, Body: stored.Body}
	if err := errors.Join(c.HoldLease(ctx, lease), c.PutLeased(ctx, lease, leased), c.UndoLease(ctx, lease), c.CloseLease(ctx, lease)); err != nil {
		panic(err)
	}
	must.Get(c.MoveClock(ctx, admin.ClockMove{By: 1}))
	must.Get(c.Clock(ctx))
	must.Get(c.Trace(ctx, admin.GMS, 0))

	for _, err := range []error{
		must.Get(c.Backup(ctx, admin.KMS)).Close(), c.RefreshKeyring(ctx, admin.CMS), c.DeleteCertificate(ctx, "kms.other.example"),
		c.Revoke(ctx, admin.Revocation{Login: "bob"}), c.DeleteAccounts(ctx, "bob"), c.DeleteServer(ctx, server), c.DeleteOAuthClient(ctx, "app"),
	} {
		if err != nil {
			t.Error(err)
		}
	}
}
