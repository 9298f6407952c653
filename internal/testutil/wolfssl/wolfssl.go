// Package wolfssl runs the system's wolfSSL as an independent implementation of
// SAKKE and ECCSI, for tests and benchmarks. It compiles a small C program and
// talks to it over a pipe, so nothing here needs cgo.
package wolfssl

import (
	"bufio"
	"bytes"
	"context"
	_ "embed"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"time"
)

//go:embed driver/driver.c
var source []byte

var (
	// ErrUnavailable means that the driver could not be compiled.
	ErrUnavailable = errors.New("needs a C compiler and a wolfSSL with SAKKE and ECCSI (Debian: gcc, libwolfssl-dev)")
	// ErrRefused means that wolfSSL did not accept the input.
	ErrRefused = errors.New("wolfSSL refused")
)

// A Peer is a running driver. It takes one request at a time.
type Peer struct {
	cmd      *exec.Cmd
	requests io.WriteCloser
	answers  *bufio.Reader
}

// Start compiles the driver into dir and starts it. CC, CFLAGS and LDFLAGS can
// point it at another build of wolfSSL.
func Start(ctx context.Context, dir string) (*Peer, error) {
	program := filepath.Join(dir, "wolfssl-driver")
	if err := compile(ctx, program); err != nil {
		return nil, err
	}
	cmd := exec.CommandContext(ctx, program)
	cmd.Stderr = os.Stderr
	requests, err := cmd.StdinPipe()
	if err != nil {
		return nil, err
	}
	answers, err := cmd.StdoutPipe()
	if err != nil {
		return nil, err
	}
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	return &Peer{cmd, requests, bufio.NewReader(answers)}, nil
}

func compile(ctx context.Context, program string) error {
	words := strings.Fields(os.Getenv("CC"))
	if len(words) == 0 {
		words = []string{"cc"}
	}
	words = append(words, "-O2", "-o", program, "-x", "c", "-")
	words = append(words, strings.Fields(os.Getenv("CFLAGS")+" "+os.Getenv("LDFLAGS")+" -lwolfssl")...)
	cmd := exec.CommandContext(ctx, words[0], words[1:]...)
	cmd.Stdin = bytes.NewReader(source)
	out, err := cmd.CombinedOutput()
	if err != nil {
		return fmt.Errorf("%w: %w\n%s", ErrUnavailable, err, out)
	}
	return nil
}

// Close stops the driver.
func (p *Peer) Close() error { return errors.Join(p.requests.Close(), p.cmd.Wait()) }

// Do runs one of the operations listed in driver/driver.c and returns its
// results. No argument may be empty.
func (p *Peer) Do(operation string, args ...[]byte) ([][]byte, error) {
	results, _, err := p.request(operation, 1, args)
	return results, err
}

// Time returns the CPU time that wolfSSL takes for n runs of an operation.
func (p *Peer) Time(operation string, n int, args ...[]byte) (time.Duration, error) {
	_, cpu, err := p.request(operation, n, args)
	return cpu, err
}

func (p *Peer) request(operation string, n int, args [][]byte) ([][]byte, time.Duration, error) {
	line := fmt.Appendf(nil, "%s %d", operation, n)
	for _, arg := range args {
		line = hex.AppendEncode(append(line, ' '), arg)
	}
	if _, err := p.requests.Write(append(line, '\n')); err != nil {
		return nil, 0, fmt.Errorf("%s: %w", operation, err)
	}
	answer, err := p.answers.ReadString('\n')
	if err != nil {
		return nil, 0, fmt.Errorf("%s: the driver ended: %w", operation, err)
	}
	if code, refused := strings.CutPrefix(answer, "refused "); refused {
		return nil, 0, fmt.Errorf("%w %s with code %s", ErrRefused, operation, strings.TrimSpace(code))
	}
	fields := strings.Fields(answer)
	if len(fields) < 2 {
		return nil, 0, fmt.Errorf("%s: the driver answered %q", operation, answer)
	}
	results := make([][]byte, len(fields)-2)
	for i := range results {
		results[i], err = hex.DecodeString(fields[2+i])
		if err != nil {
			return nil, 0, err
		}
	}
	nanoseconds, err := strconv.ParseInt(fields[1], 10, 64)
	return results, time.Duration(nanoseconds), err
}
