package main

import "fmt"

type completionCommand struct {
	Shell string `arg:"" enum:"bash,zsh,fish" help:"bash, zsh or fish. Load the script with: source <(mcx completion bash)"`
}

// Each script has the shell ask mcx itself, with the line in COMP_LINE.
const (
	bashCompletion = "complete -o default -C mcx mcx\n"
	zshCompletion  = "autoload -U +X compinit bashcompinit\n(( $+functions[compdef] )) || compinit\nbashcompinit\n" + bashCompletion
	fishCompletion = "complete -c mcx -a '(env COMP_LINE=(commandline -cp) mcx)'\n"
)

func (c *completionCommand) Run() error {
	_, err := fmt.Print(map[string]string{"bash": bashCompletion, "zsh": zshCompletion, "fish": fishCompletion}[c.Shell])
	return err
}
