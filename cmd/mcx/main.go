// Command mcx runs a lab core and the tools around it.
package main

import (
	"encoding/json"
	"os"

	"github.com/alecthomas/kong"
	"github.com/willabides/kongplete"

	"github.com/mcxcore/mcxcore/internal/admin"
	"github.com/mcxcore/mcxcore/internal/cli"
	"github.com/mcxcore/mcxcore/internal/lab/labdir"
)

// globals are the flags of every command. A command's Run method may ask for
// them and for a context.Context.
type globals struct {
	Dir     string           `help:"The lab folder. Default: ./mcx-lab." env:"MCX_DIR" default:"./mcx-lab" placeholder:"DIR"`
	Version kong.VersionFlag `help:"Print the version."`
}

type commands struct {
	globals

	Lab     labCommand     `cmd:"" group:"Run" help:"Start the whole core, preparing the lab folder on first use."`
	Init    initCommand    `cmd:"" group:"Run" help:"Only prepare the lab folder."`
	IMS     imsCommand     `cmd:"" group:"Run" name:"ims" help:"Serve the stand-in IMS and MC server, beside separate services. A lab has its own."`
	Proxy   proxyCommand   `cmd:"" group:"Run" help:"Serve the HTTP proxy for handsets, beside separate services. A lab has its own."`
	Console consoleCommand `cmd:"" group:"Run" help:"Serve the web console, beside separate services. A lab has its own."`

	Apply  applyCommand  `cmd:"" group:"Provision" help:"Provision users, groups, servers and clients from a roster."`
	Export exportCommand `cmd:"" group:"Provision" help:"Print the roster that the core holds."`
	Doc    docCommand    `cmd:"" group:"Provision" help:"Read, write or delete one XCAP document or node."`
	Group  groupCommand  `cmd:"" group:"Provision" help:"List and rekey groups; form and dissolve temporary groups."`
	Keys   keysCommand   `cmd:"" group:"Provision" help:"Fetch and check identity keys, and administer the KMS."`
	IdMS   idmsCommand   `cmd:"" group:"Provision" name:"idms" help:"Disable users, revoke tokens and rotate the signing key."`

	UE    ueCommand    `cmd:"" group:"Test" name:"ue" help:"Switch on a simulated handset and show each step."`
	Probe probeCommand `cmd:"" group:"Test" help:"Run the ETSI Plugtests cases, and our own, against this core or any other."`
	Exam  examCommand  `cmd:"" group:"Test" help:"Test a handset: field tests, keeping up with changes, and security."`
	Token tokenCommand `cmd:"" group:"Test" help:"Print an access token for a user, a server or the administrator."`
	Mikey mikeyCommand `cmd:"" group:"Test" help:"Make a MIKEY-SAKKE message, or take one apart."`
	Load  loadCommand  `cmd:"" group:"Test" help:"Switch on many simulated handsets, and time each step."`
	Trace traceCommand `cmd:"" group:"Test" help:"Show each handset's exchanges, and where its switch-on stopped."`
	Fault faultCommand `cmd:"" group:"Test" help:"Make the lab misbehave for one user."`
	Clock clockCommand `cmd:"" group:"Test" help:"Show or move the lab's time."`

	Backup     backupCommand     `cmd:"" group:"Operate" help:"Write the running core's state to one encrypted file."`
	Restore    restoreCommand    `cmd:"" group:"Operate" help:"Fill an empty lab folder or database from a backup."`
	Check      checkCommand      `cmd:"" group:"Operate" help:"Look for damage in a stopped lab's folder, and compact its stores."`
	Completion completionCommand `cmd:"" group:"Operate" help:"Print the script that sets up completion in bash, zsh or fish."`
}

func main() { os.Exit(run()) }

func run() int {
	var c commands
	parser := cli.NewParser("mcx", "A 3GPP mission-critical Common Services Core, and the tools around it.", &c, kong.Bind(&c.globals))
	kongplete.Complete(parser) // answers, and exits, if a shell is asking
	return cli.Run(parser)
}

// folder opens the lab folder.
func (g *globals) folder() (*labdir.Folder, error) { return labdir.Open(g.Dir) }

// core opens the core that an endpoints file describes, or else the lab folder.
func (g *globals) core(endpoints string) (*labdir.Folder, error) {
	if endpoints != "" {
		return labdir.OpenEndpoints(endpoints)
	}
	return g.folder()
}

// admin returns a client that administers the lab folder's core.
func (g *globals) admin() (*admin.Client, error) {
	f, err := g.folder()
	if err != nil {
		return nil, err
	}
	return f.Admin(), nil
}

// printJSON writes a result for --json.
func printJSON[T any](v T) error {
	encoder := json.NewEncoder(os.Stdout)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	return encoder.Encode(v)
}
