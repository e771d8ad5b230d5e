package gate

import (
	"scopegate/frames"
	"scopegate/pairing"
)

// MethodConsoleLink asks for a link to the owner's console.
const MethodConsoleLink = "console.link"

var errNoConsole = frames.Errorf(frames.CodeForbidden, "CONSOLE_DISABLED",
	"the console is turned off (SCOPEGATE_CONSOLE=false); unset that and restart scopegate")

// Answer serves a call that is scopegate's own and the same for every protocol.
func (g *Gate) Answer(call pairing.Call) (frames.Value, error) {
	switch {
	case call.Method != MethodConsoleLink:
		return g.Authority.Serve(call)
	case g.ConsoleLink == nil:
		return nil, errNoConsole
	default:
		return g.ConsoleLink(call)
	}
}
