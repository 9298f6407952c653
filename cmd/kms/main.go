// Command kms is the key management server.
package main

import (
	"os"

	"github.com/mcxcore/mcxcore/internal/kms"
	"github.com/mcxcore/mcxcore/internal/service"
	"github.com/mcxcore/mcxcore/internal/service/command"
)

func main() {
	os.Exit(command.Serve("kms", "The key management server: provisions MIKEY-SAKKE identity keys.", service.Of(kms.New)))
}
