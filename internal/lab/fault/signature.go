package fault

import (
	"bytes"
	"context"
	"regexp"
)

// insideSignature is a distance from either end of an encoded signature at
// which every bit of a character counts.
const insideSignature = 8

// altered returns a text in hex or in base64 with one digit changed.
func altered(text []byte, i int) []byte {
	text = bytes.Clone(text)
	if text[i] == '0' {
		text[i] = '1'
	} else {
		text[i] = '0'
	}
	return text
}

var xmlSignature = regexp.MustCompile(`<(?:\w+:)?SignatureValue[^>]*>\s*[A-Za-z0-9+/]{16}`)

// withWrongSignature returns nil if body has no XML signature.
func withWrongSignature(body []byte) []byte {
	at := xmlSignature.FindIndex(body)
	if at == nil {
		return nil
	}
	return altered(body, at[1]-insideSignature)
}

func (in *Injector) spoilXMLSignature(ctx context.Context, t target, body []byte) []byte {
	if !in.due(BadXMLSignature, t) {
		return body
	}
	spoiled := withWrongSignature(body)
	if spoiled == nil || in.strike(ctx, BadXMLSignature, t) == nil {
		return body
	}
	return spoiled
}
