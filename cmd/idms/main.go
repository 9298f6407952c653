// Command idms is the identity management server.
package main

import (
	"os"

	"github.com/mcxcore/mcxcore/internal/cli"
	"github.com/mcxcore/mcxcore/internal/idms"
	"github.com/mcxcore/mcxcore/internal/service"
)

func main() {
	os.Exit(cli.Serve("idms", "The identity management server: logs users in and issues MC tokens.", service.Of(idms.New)))
}
