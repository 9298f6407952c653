// Command gms is the group management server.
package main

import (
	"os"

	"github.com/mcxcore/mcxcore/internal/gms"
	"github.com/mcxcore/mcxcore/internal/service"
	"github.com/mcxcore/mcxcore/internal/service/command"
)

func main() {
	os.Exit(command.Serve("gms", "The group management server: serves group documents and hands out group keys.", service.Of(gms.New)))
}
