package main

import (
	"bufio"
	"errors"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/term"
)

var (
	errNoTerminal = errors.New("nothing was changed: there is no terminal to ask on; add --yes to go ahead")
	errDeclined   = errors.New("nothing was changed")
)

// confirmFlag gives a command --yes. The function that it returns asks a question,
// unless that flag has answered it, and returns nil only for a yes.
func confirmFlag(cmd *cobra.Command) func(question string) error {
	yes := cmd.Flags().BoolP("yes", "y", false, "go ahead without asking")
	return func(question string) error {
		if *yes {
			return nil
		}
		if !term.IsTerminal(int(os.Stdin.Fd())) {
			return errNoTerminal
		}
		cmd.PrintErr(question + " [y/N] ")
		// A read from a terminal cannot be cancelled, and Ctrl-C must still work.
		answer := make(chan string, 1)
		go func() {
			line, _ := bufio.NewReader(os.Stdin).ReadString('\n') // the end of input is a no
			answer <- strings.ToLower(strings.TrimSpace(line))
		}()
		select {
		case word := <-answer:
			if word == "y" || word == "yes" {
				return nil
			}
		case <-cmd.Context().Done():
			cmd.PrintErrln()
		}
		return errDeclined
	}
}
