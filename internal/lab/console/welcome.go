package console

import (
	"fmt"
	"io"
)

// Welcome prints where the console is, as whom to sign in, and how to tell the
// browser's warning from a real one. who completes "Sign in as".
func (c *Console) Welcome(w io.Writer, who string) {
	fmt.Fprintf(w, "The console is at %s\n  Sign in as %s.\n", c.url, who)
	a := c.authority()
	if a != nil && c.url.Scheme == "https" {
		fmt.Fprintf(w, "  A browser that does not know %s warns first. Continue, and the page\n"+
			"  says how to trust it. Its SHA-256 is\n  %s\n", a.Name, a.Fingerprint)
	}
}
