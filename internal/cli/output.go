package cli

import (
	"errors"
	"io"
	"os"
	"runtime"

	"golang.org/x/term"
	"golang.org/x/text/transform"
)

// Much of what the commands print was written by a core's users or by another
// vendor's software. Run therefore replaces os.Stdout and os.Stderr with pipes
// that lead through an escaper, so that no command can print around it by
// accident.

// The streams that the process was started with.
var realStdout, realStderr = os.Stdout, os.Stderr

// Document returns standard output for bytes that must arrive unchanged, such
// as XML, YAML, CSV or binary data. They are escaped only on a terminal.
func Document() io.Writer {
	if IsTerminal() {
		return os.Stdout
	}
	return realStdout
}

// IsTerminal reports whether standard output leads to a terminal.
func IsTerminal() bool { return term.IsTerminal(int(realStdout.Fd())) }

// UnfilteredStderr returns standard error without the filter, for a progress
// bar or for the output of a child process.
func UnfilteredStderr() *os.File { return realStderr }

// filterOutput installs the filter. flush waits until all output is written,
// and reports whether any of standard output was lost.
func filterOutput() (flush func() error, err error) {
	stdout, flushStdout, err := filter(realStdout)
	if err != nil {
		return nil, err
	}
	os.Stdout = stdout
	if sameFile(realStdout, realStderr) {
		// One pipe keeps the two streams in order.
		os.Stderr = stdout
		return flushStdout, nil
	}
	stderr, flushStderr, err := filter(realStderr)
	if err != nil {
		return nil, err
	}
	os.Stderr = stderr
	return func() error {
		_ = flushStderr() // there is nowhere to report it
		return flushStdout()
	}, nil
}

func sameFile(a, b *os.File) bool {
	if term.IsTerminal(int(a.Fd())) && term.IsTerminal(int(b.Fd())) {
		return true
	}
	infoA, errA := a.Stat()
	infoB, errB := b.Stat()
	// Windows gives all pipes the same file identity.
	known := errA == nil && errB == nil && (runtime.GOOS != "windows" || infoA.Mode().IsRegular())
	return known && os.SameFile(infoA, infoB)
}

// filter returns a file whose content reaches to escaped. flush closes it.
func filter(to io.Writer) (in *os.File, flush func() error, err error) {
	out, in, err := os.Pipe()
	if err != nil {
		return nil, nil, err
	}
	done := make(chan error, 1)
	go func() {
		defer out.Close()
		sink := &persistentWriter{to: to}
		_, err := io.Copy(sink, transform.NewReader(out, escaper{}))
		done <- errors.Join(err, sink.failure)
	}()
	return in, func() error { return errors.Join(in.Close(), <-done) }, nil
}

// A persistentWriter carries on after a failure, so that a service logs again
// once a full disk has room.
type persistentWriter struct {
	to      io.Writer
	failure error
}

func (w *persistentWriter) Write(p []byte) (int, error) {
	if _, err := w.to.Write(p); err != nil {
		w.failure = err
	}
	return len(p), nil
}
