package methodmap

import (
	"slices"

	"scopegate/frames"
)

// The methods that start and end a subscription to all sessions.
const (
	Subscribe   = "sessions.subscribe"
	Unsubscribe = "sessions.unsubscribe"
)

// ForSubscribers reports whether the gateway sends an event because of [Subscribe],
// and a confined caller may get it.
func ForSubscribers(event frames.Value) bool {
	return event.Is("sessions.changed") || event.Is("session.message") || event.Is("session.tool") || event.Is("session.operation")
}

// MayShareSubscription reports whether the gateway would tell the caller's own
// connection, which announced caps, just what it tells any reader.
//
// It shapes a session's row by who is asking, and scopegate's connections are all
// nobody in particular, unless they are an admin. It leaves out tool events for
// a connection with this cap, by what else that has subscribed to.
func (c *Caller) MayShareSubscription(caps []string) bool {
	return c.Confined() && !c.Passthrough && c.Scopes.Covers(Read) && !c.Scopes.Covers(Admin) &&
		!slices.Contains(caps, "session-scoped-events")
}

// SeesSession reports whether a key that the gateway wrote names a session which
// the caller may see. It spares [Caller.Event] the work, and does not replace it.
func (c *Caller) SeesSession(key frames.Value) bool { return c.seesKey(key) }

// ShareSubscription changes a decision on [Subscribe] so that the gateway is asked
// only for the list of sessions, if the answer is to hold one, or else for nothing.
func (c *Caller) ShareSubscription(d *Decision) {
	d.Local = true
	if !c.release.subscribeLists {
		return
	}
	for range d.Params.Members() { // its plan has rewritten them, so the request is made anew
		d.Local, d.Method = false, "sessions.list"
		return
	}
}

// ReplacesSessionTool reports whether a connection that gets this event is not
// sent the session.tool that says the same.
func (c *Caller) ReplacesSessionTool(f *frames.Frame) bool {
	return !c.release.toolEventsTwice && f.Event.Is("agent") && f.Payload.Get("stream").Is("tool")
}
