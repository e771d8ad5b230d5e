package gate

import (
	"net/netip"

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

// Attempts is the limit on failed attempts for another listener. It keeps its own
// count, so that a guest who shares an address with the owner cannot lock the owner out.
type Attempts struct{ failures *failures }

// NewAttempts returns a limit of so many failures a minute for each address.
func NewAttempts(perMinute int) Attempts { return Attempts{newFailures(perMinute)} }

// Failed counts a failed attempt.
func (a Attempts) Failed(from netip.Addr) { a.failures.add(from) }

// Throttled is as [Visit.Throttled].
func (a Attempts) Throttled(from netip.Addr) error {
	if a.failures.exceeded(from, 0) {
		return errRateLimited
	}
	return nil
}
