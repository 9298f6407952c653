// Command idms is the identity management server.
package main

import (
	"os"

	"github.com/mcxcore/mcxcore/internal/idms"
	"github.com/mcxcore/mcxcore/internal/service"
	"github.com/mcxcore/mcxcore/internal/service/command"
)

func main() {
	os.Exit(command.Serve("idms", "The identity management server: logs users in and issues MC tokens.", service.Of(idms.New)))
}
