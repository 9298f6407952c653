// Command cms is the configuration management server.
package main

import (
	"os"

	"github.com/mcxcore/mcxcore/internal/cms"
	"github.com/mcxcore/mcxcore/internal/service"
	"github.com/mcxcore/mcxcore/internal/service/command"
)

func main() {
	os.Exit(command.Serve("cms", "The configuration management server: serves UE configurations, user profiles and service configurations.", service.Of(cms.New)))
}
