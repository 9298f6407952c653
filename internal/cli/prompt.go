package cli

import (
	"context"
	"errors"
	"fmt"
	"os"

	"golang.org/x/term"
)

// ErrNoTerminal means that there is nobody to ask.
var ErrNoTerminal = errors.New("standard input is not a terminal")

// AskSecret prompts on the terminal, and reads a line without echoing it.
func AskSecret(ctx context.Context, prompt string) (string, error) {
	stdin := int(os.Stdin.Fd())
	state, err := term.GetState(stdin)
	if err != nil {
		return "", ErrNoTerminal
	}
	fmt.Fprint(os.Stderr, prompt)
	defer fmt.Fprintln(os.Stderr)
	secret, err := Await(ctx, func() ([]byte, error) { return term.ReadPassword(stdin) })
	if ctx.Err() != nil {
		return "", errors.Join(ctx.Err(), term.Restore(stdin, state))
	}
	return string(secret), err
}

// Await returns what read does, or abandons it when ctx ends. No signal cuts a
// read of standard input short, so without this Ctrl-C would go unheeded.
func Await[T any](ctx context.Context, read func() (T, error)) (T, error) {
	var value, none T
	done := make(chan error, 1)
	go func() {
		var err error
		value, err = read()
		done <- err
	}()
	select {
	case err := <-done:
		return value, err
	case <-ctx.Done():
		return none, ctx.Err()
	}
}
