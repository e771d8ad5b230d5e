package openclaw

import (
	"cmp"
	"context"

	"scopegate/frames"
	"scopegate/methodmap"
	"scopegate/pairing"
	"scopegate/proxy/audit"
	"scopegate/proxy/relay"
)

var (
	errNarrowed  = frames.Unavailable("GRANT_CHANGING", "your access was changed while this call was under way; try again")
	errReconnect = relay.Refusal("your access was changed; connect again", true)
)

// A party is who is at the caller's end of a link. The owner may change a guest
// at any time, so each frame is handled for the party that was there when it came.
type party struct {
	who    *pairing.Identity
	caller *methodmap.Caller
	actor  audit.Actor
}

// party returns the party as it is now. An error says that the link cannot serve it.
func (c *conversation) party() (party, error) {
	if by := c.latest(); !by.who.Outdated() {
		return by, nil
	}
	c.renewing.Lock()
	defer c.renewing.Unlock()
	for c.latest().who.Outdated() {
		next, err := c.renew(c.latest())
		if err != nil {
			return party{}, err
		}
		c.renewed.Store(&next)
	}
	return c.latest(), nil
}

func (c *conversation) latest() party {
	if by := c.renewed.Load(); by != nil {
		return *by
	}
	return c.admitted
}

func (c *conversation) renew(old party) (party, error) {
	who, err := c.protocol.Authority.Renew(old.who, c.asked)
	if err != nil {
		return party{}, relay.ErrRevoked
	}
	ctx, cancel := c.link.Context(who.Lease)
	defer cancel()
	caller, err := c.protocol.callerFor(ctx, who.Grant, c.protocol.known.Load().hello)
	if err != nil { // a handshake can say why
		return party{}, errReconnect
	}
	caller.ControlUI, caller.OwnDevice = old.caller.ControlUI, old.caller.OwnDevice
	caller.Link = c.admitted.caller.LinkName(c.admitted.caller.Release())
	old.actor.Label = who.Grant.ShownLabel()
	return party{who, caller, old.actor}, nil
}

// outOfReach returns why a call may not go on, if the [pairing.Identity.Reach] that it was made under has ended.
func (c *conversation) outOfReach(reach context.Context) error {
	if reach.Err() == nil {
		return nil
	}
	return cmp.Or(c.protocol.Authority.Check(c.admitted.who.Grant.ID), error(errNarrowed))
}

// keepsAlive reports whether a client needs an event in order to keep its socket.
func keepsAlive(event frames.Value) bool { return event.Is("tick") || event.Is("shutdown") }
