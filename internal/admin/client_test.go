package admin_test

import (
	"context"
	"errors"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strconv"
	"testing"

	"github.com/go-chi/chi/v5"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/config/endpoints"
	"github.com/mcxcore/mcxcore/internal/service/adminhttp"
	"github.com/mcxcore/mcxcore/internal/store"
)

// echoClient reaches a server that takes only the second token it is given,
// and answers with the path parameter and the body.
func echoClient(t *testing.T) *admin.Client {
	router := chi.NewRouter()
	router.Put(admin.Prefix+"/echo/{id}", adminhttp.JSON(func(r *http.Request, body string) (string, error) {
		switch {
		case r.Header.Get("Authorization") != "Bearer 2":
			return "", admin.Errorf(http.StatusUnauthorized, "stale")
		case body == "down":
			return "", store.ErrUnavailable
		}
		return adminhttp.Param(r, "id") + "|" + body, nil
	}))
	server := httptest.NewServer(router)
	t.Cleanup(server.Close)
	fetched := 0
	return admin.NewClient(endpoints.Endpoints{KMS: endpoints.KMS{URL: server.URL}}, server.Client().Transport,
		func(context.Context) (string, error) { fetched++; return strconv.Itoa(fetched), nil })
}

func TestARefusedTokenIsRenewedAndIDsArriveWhole(t *testing.T) {
	c := echoClient(t)
	for _, id := range []string{"sip:a@b", "https://a/b/", "100%", "a%2Fb", "a+b c", "ä/%41"} {
		got, err := admin.Call(t.Context(), c, admin.KMS, http.MethodPut, "/echo/"+url.PathEscape(id), "body")
		if err != nil || got != id+"|body" {
			t.Errorf("%q arrived as %q, %v", id, got, err)
		}
	}
}

func TestRefusalsKeepTheirStatus(t *testing.T) {
	c := echoClient(t)
	_, down := admin.Call(t.Context(), c, admin.KMS, http.MethodPut, "/echo/a", "down")
	_, wrongType := admin.CallWithNumber(t.Context(), c, admin.KMS, http.MethodPut, "/echo/a", 7)
	_, noRoute := admin.Get(t.Context(), c, admin.KMS, "/none")
	for err, want := range map[error]int{down: 503, wrongType: 400, noRoute: 404} {
		if e, ok := errors.AsType[*admin.Error](err); !ok || e.Status != want || admin.IsNotFound(err) != (want == 404) {
			t.Errorf("got %v, want status %d", err, want)
		}
	}
}
