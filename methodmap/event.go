package methodmap

import (
	"bytes"

	"scopegate/frames"
)

// An eventRule returns what the caller may see of an event's payload, or nil.
type eventRule func(c *Caller, payload frames.Value) frames.Value

// KnownEvent reports whether the event has a row.
func KnownEvent(name string) bool {
	_, known := events[name]
	return known
}

// FiltersEvents reports whether there are events that the gateway sends the
// caller's connection but the caller must not get.
func (c *Caller) FiltersEvents() bool {
	return c.Confined() || c.OwnDevice != "" && c.Scopes.Covers(Pairing)
}

// Event returns the payload that the caller gets for an event, or nil if the
// event is not for it. An unchanged payload is the very same bytes.
func (c *Caller) Event(name []byte, payload frames.Value) frames.Value {
	if !c.Confined() {
		if c.OwnDevice != "" && c.ofOtherDevice(name, payload) {
			return nil
		}
		if payload == nil {
			return frames.Value("null")
		}
		return payload
	}
	rule := events[string(name)]
	if rule == nil {
		return nil
	}
	return c.runs.unmark(rule(c, payload))
}

func (c *Caller) ofOtherDevice(event []byte, payload frames.Value) bool {
	return bytes.HasPrefix(event, []byte("device.pair.")) && !payload.Get("deviceId").Is(c.OwnDevice) ||
		bytes.HasPrefix(event, []byte("node.pair.")) && !payload.Get("nodeId").Is(c.OwnDevice)
}

func mayReceive(name frames.Value) bool {
	return events[string(name.Bytes())] != nil || name.Is(frames.EventChallenge)
}

// ofSession delivers an event that names a session which the caller may see.
func ofSession(c *Caller, payload frames.Value) frames.Value {
	named := payload.Get("sessionKey")
	key, ok := c.visible(named)
	if !ok {
		return nil
	}
	if c.owns(key) {
		c.runs.adopt(payload.Get("runId"))
	}
	return c.scrubbedAfter(payload, named)
}

// ofRun is ofSession for events that may name only their run.
func ofRun(c *Caller, payload frames.Value) frames.Value {
	if payload.Get("sessionKey").IsNull() && c.runs.owns(payload.Get("runId")) {
		return c.scrubbed(payload)
	}
	return ofSession(c, payload)
}

func ofHealth(c *Caller, payload frames.Value) frames.Value {
	health, _ := cleanHealth(c, payload) // nil on error, which drops the event
	return health
}

// ofTransport returns the rule for an event about the connection itself.
func ofTransport(members ...string) eventRule {
	return func(_ *Caller, payload frames.Value) frames.Value { return payload.Only(members...) }
}
