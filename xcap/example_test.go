package xcap_test

import (
	"context"
	"encoding/xml"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"

	"github.com/mcxcore/mcxcore/xcap"
)

// A usage of your own: speed dials, at most two a user.
func Example() {
	speedDials := &xcap.Usage{
		AUID:      "com.example.speed-dials",
		MediaType: "application/vnd.example.speed-dials+xml",
		Namespace: "urn:example:speed-dials",
		Validate: func(_ *xcap.Txn, c *xcap.Change) error {
			var doc struct {
				Dials []string `xml:"dial"`
			}
			if err := xml.Unmarshal(c.New.Body(), &doc); err != nil || len(doc.Dials) > 2 {
				return xcap.Conflict(xcap.ConstraintFailure, "at most two dials")
			}
			return nil
		},
	}
	handler, err := xcap.NewServer(xcap.Config{
		Root:   "https://xcap.example/xcap",
		Store:  xcap.NewMemoryStore(),
		Usages: []*xcap.Usage{speedDials, xcap.ResourceLists()},
		Authenticate: func(r *http.Request) (xcap.Caller, error) {
			if r.Header.Get("Authorization") != "Bearer alices-token" { // verify a real token here
				return xcap.Caller{}, &xcap.Error{Status: http.StatusUnauthorized, Challenge: "Bearer"}
			}
			return xcap.Caller{ID: "sip:alice@example.org"}, nil
		},
	})
	if err != nil {
		log.Fatal(err)
	}
	server := httptest.NewServer(handler)
	defer server.Close()

	ctx := context.Background()
	client := &xcap.Client{Root: server.URL + "/xcap", Header: http.Header{"Authorization": {"Bearer alices-token"}}}
	doc := xcap.Key{AUID: speedDials.AUID, XUI: "sip:alice@example.org", Path: "index"}.String()
	put := func(path, mediaType, body string) {
		if _, err := client.Put(ctx, path, mediaType, []byte(body), xcap.Precondition{}); err != nil {
			fmt.Println(err)
		}
	}
	put(doc, speedDials.MediaType, `<dials xmlns="urn:example:speed-dials"><dial key="1">tel:112</dial></dials>`)
	put(doc+`/~~/dials/dial[@key="2"]`, xcap.ElementType, `<dial key="2">sip:bob@example.org</dial>`)
	put(doc+`/~~/dials/dial[@key="3"]`, xcap.ElementType, `<dial key="3">sip:eve@example.org</dial>`)

	if resp, err := client.Get(ctx, doc+"/~~/dials/dial[2]", xcap.Precondition{}); err == nil {
		fmt.Println(string(resp.Body))
	}
	// Output:
	// 409 constraint-failure: at most two dials
	// <dial key="2">sip:bob@example.org</dial>
}
