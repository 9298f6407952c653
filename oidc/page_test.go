package oidc

import (
	"testing"
	"time"
)

func FuzzAnswers(f *testing.F) {
	f.Add([]byte(`<form action=x><input name=u><input type=password name=p><p role=alert>No`))
	f.Add([]byte(`{"access_token":"a","expires_in":"60","scope":["a b"]}`))
	f.Fuzz(func(t *testing.T, body []byte) {
		if form := parsePage(body).form; form != nil && (form.user == "" || form.password == "") {
			t.Errorf("took %+v for a login form", form)
		}
		if token, err := parseToken(body, time.Now()); err == nil && token.AccessToken == "" {
			t.Errorf("took %+v for a token", token)
		}
	})
}
