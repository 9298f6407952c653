// Command cms is the configuration management server.
package main

import (
	"os"

	"github.com/mcxcore/mcxcore/internal/cli"
	"github.com/mcxcore/mcxcore/internal/cms"
	"github.com/mcxcore/mcxcore/internal/service"
)

func main() {
	os.Exit(cli.Serve("cms", "The configuration management server: serves UE configurations, user profiles and service configurations.", service.Of(cms.New)))
}
