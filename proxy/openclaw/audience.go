package openclaw

import (
	"maps"
	"slices"
	"sync"

	"scopegate/frames"
	"scopegate/methodmap"
	"scopegate/pairing"
)

// An audience is the links that hold the pairing scope. They hear of scopegate's
// devices in the same events as of the gateway's.
type audience struct {
	mu      sync.Mutex
	members map[*conversation]struct{}
}

// join greets a link and adds it if it is entitled, and returns the function that removes it.
// It does both at once, so that no event comes before the hello and none after it is missed.
// A write to a caller never waits.
func (a *audience) join(c *conversation, greet func() error) (leave func(), _ error) {
	if c.admitted.caller.Role != methodmap.Operator || !c.admitted.caller.Scopes.Covers(methodmap.Pairing) {
		return func() {}, greet()
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	if err := greet(); err != nil {
		return nil, err
	}
	if a.members == nil {
		a.members = map[*conversation]struct{}{}
	}
	a.members[c] = struct{}{}
	return func() {
		a.mu.Lock()
		defer a.mu.Unlock()
		delete(a.members, c)
	}, nil
}

// Announce sends one of scopegate's events about devices and guests. It has no
// sequence number, so the gateway's numbering stays whole.
func (p *Protocol) Announce(event string, payload frames.Value) {
	p.audience.mu.Lock()
	members := slices.Collect(maps.Keys(p.audience.members))
	p.audience.mu.Unlock()
	for _, c := range members {
		if c.hears(event, payload) {
			c.send(frames.Event(event, payload))
		}
	}
}

// hears reports whether one of scopegate's events is for a link. It is asked in
// the midst of a change, so it cannot wait for the link's party to be renewed.
func (c *conversation) hears(event string, payload frames.Value) bool {
	if c.admitted.who.Lease.Err() != nil {
		return false
	}
	caller := *c.admitted.caller
	if guest, ok := c.protocol.Authority.Guest(caller.ID); ok && !caller.Passthrough {
		if caller.Terms = guest.Grant.Terms; guest.Paused {
			return false
		}
	}
	if event == pairing.EventGuestChanged && caller.OwnDevice != "" && !payload.Get("deviceId").Is(caller.OwnDevice) {
		return false
	}
	return caller.Event([]byte(event), payload) != nil
}
