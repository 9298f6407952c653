package oidc

import (
	"errors"
	"fmt"
)

var (
	// ErrInvalidToken is wrapped by every refusal of a token. Answer 401.
	ErrInvalidToken = errors.New("invalid token")
	// ErrExpired is the ErrInvalidToken of a token whose time is over.
	ErrExpired = fmt.Errorf("%w: it expired", ErrInvalidToken)
	// ErrUnavailable means that a token could not be judged, because the
	// issuer's keys could not be fetched. Answer 503.
	ErrUnavailable = errors.New("the issuer's keys are unavailable")
	// ErrWrongPassword means that the IdMS refused the user name or password.
	ErrWrongPassword = errors.New("wrong user name or password")
)

func invalid(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrInvalidToken, fmt.Sprintf(format, args...))
}

// Error is an IdMS's refusal of a request (RFC 6749 4.1.2.1 and 5.2).
type Error struct {
	Status      int    `json:"-"`     // the HTTP status
	Code        string `json:"error"` // such as "invalid_grant"; empty if the IdMS gave none
	Description string `json:"error_description,omitempty"`
}

func (e *Error) Error() string {
	text := fmt.Sprintf("the IdMS answered %d", e.Status)
	if e.Code != "" {
		text += " " + e.Code
	}
	if e.Description != "" {
		text += ": " + e.Description
	}
	return text
}
