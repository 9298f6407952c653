package kmsapi_test

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"time"

	"github.com/mcxcore/mcxcore/sakke"
	"github.com/mcxcore/mcxcore/sakke/eccsi"
	"github.com/mcxcore/mcxcore/sakke/kmsapi"
	"github.com/mcxcore/mcxcore/sakke/mikey"
)

func ExampleClient() {
	kms := httptest.NewServer(toyKMS())
	defer kms.Close()

	client := &kmsapi.Client{
		URL:   kms.URL,
		Token: func(context.Context) (string, error) { return "an access token", nil },
	}
	keys, err := client.KeySet(context.Background(), "sip:alice@example.org", time.Time{})
	if err != nil {
		fmt.Println(err)
		return
	}
	fmt.Println("valid keys of", keys.URI, "from", keys.Domain.KMSURI)
	// Output: valid keys of sip:alice@example.org from kms.example.org
}

// toyKMS gives anyone the keys of alice.
func toyKMS() http.HandlerFunc {
	enc, auth := sakke.GenerateMasterKey(), eccsi.GenerateMasterKey()
	domain := &mikey.Domain{
		KMSURI: "kms.example.org", KeyPeriod: mikey.DefaultKeyPeriod,
		PubEncKey: enc.PublicKey(), PubAuthKey: auth.PublicKey(),
	}
	return func(w http.ResponseWriter, r *http.Request) {
		response := kmsapi.Response{UserURI: "sip:alice@example.org", KMSURI: domain.KMSURI, Time: time.Now(), URL: "http://" + r.Host + r.RequestURI}
		if strings.HasSuffix(r.URL.Path, "/init") {
			response.Init = kmsapi.NewCertificate(domain)
		} else if keys, err := mikey.IssueKeySet(domain, enc, auth, response.UserURI, domain.PeriodAt(response.Time)); err == nil {
			response.KeySets = []kmsapi.KeySet{*kmsapi.NewKeySet(keys)}
		}
		if body, err := response.Marshal(nil); err == nil {
			_, _ = w.Write(body)
		}
	}
}
