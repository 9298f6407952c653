// Package cli is what the five commands share: parsing, --version, signals,
// the wording of errors and the exit status.
package cli

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/alecthomas/kong"
)

// The exit statuses.
const (
	exitFailed = 1
	exitUsage  = 2
)

// ErrReported makes a command fail without a further message.
var ErrReported = errors.New("failed")

// A UsageError is a wrong command line that the parser could not see.
type UsageError string

func (e UsageError) Error() string { return string(e) }

// NewParser returns the parser of a command's grammar.
func NewParser[G any](name, description string, grammar *G, options ...kong.Option) *kong.Kong {
	return kong.Must(grammar, append([]kong.Option{
		kong.Name(name), kong.Description(description),
		kong.Vars{"version": name + " " + Version()},
		kong.ConfigureHelp(kong.HelpOptions{Compact: true, NoExpandSubcommands: true}),
	}, options...)...)
}

// Run parses the command line, runs the chosen command until it ends or is
// interrupted, and returns the exit status.
func Run(parser *kong.Kong) int {
	name := parser.Model.Name
	command, err := parser.Parse(os.Args[1:])
	if err != nil {
		if parse, ok := errors.AsType[*kong.ParseError](err); ok && len(os.Args) == 1 {
			parser.Stdout = os.Stderr
			_ = parse.Context.PrintUsage(false) // the status says enough
		} else {
			fmt.Fprintf(os.Stderr, "%s: %s (see %s --help)\n", name, Line(err.Error()), name)
		}
		return exitUsage
	}
	flush, err := filterOutput()
	if err != nil {
		fmt.Fprintf(realStderr, "%s: %v\n", name, err)
		return exitFailed
	}
	status := runCommand(name, command)
	if err := flush(); err != nil {
		fmt.Fprintf(realStderr, "%s: %v\n", name, err)
		return max(status, exitFailed)
	}
	return status
}

func runCommand(name string, command *kong.Context) int {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop) // a second signal kills at once
	command.BindTo(ctx, (*context.Context)(nil))

	paceCollector()
	err := command.Run()
	if err == nil {
		return 0
	}
	if !errors.Is(err, ErrReported) {
		// A service's errors already begin with its name, for the lab's sake.
		fmt.Fprintf(os.Stderr, "%s: %s\n", name, strings.TrimPrefix(explain(err), name+": "))
	}
	if _, usage := errors.AsType[UsageError](err); usage {
		return exitUsage
	}
	return exitFailed
}

// explain rewords the failures that new users meet, and says what to try.
func explain(err error) string {
	if errors.Is(err, context.Canceled) {
		return "interrupted"
	}
	if dial, ok := errors.AsType[*net.OpError](err); ok && dial.Op == "dial" && dial.Addr != nil {
		return fmt.Sprintf("nothing answers at %s (%v); is the core running? mcx lab starts it", dial.Addr, dial.Err)
	}
	return err.Error()
}
