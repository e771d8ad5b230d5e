package openclaw

import (
	"hash/maphash"
	"slices"

	"scopegate/frames"
)

// rememberedTwins is far more than the events by which a link and the feed get out of step.
const rememberedTwins = 256

// A source is one of the two ways by which an event can reach a link.
type source bool

const (
	fromLink source = false
	fromFeed source = true
)

// twins remembers the latest events that have come from one source only. A link
// gets some of the feed's events itself: those of a session whose messages it has
// subscribed to, and those of the tools in its own runs.
type twins struct{ single []sighting }

type sighting struct {
	print uint64
	from  source
}

// repeats reports whether the other source has brought this event already.
func (t *twins) repeats(fingerprint uint64, from source) bool {
	if i := slices.Index(t.single, sighting{fingerprint, !from}); i >= 0 {
		t.single = slices.Delete(t.single, i, i+1)
		return true
	}
	if len(t.single) == rememberedTwins {
		t.single = slices.Delete(t.single, 0, 1)
	}
	t.single = append(t.single, sighting{fingerprint, from})
	return false
}

var fingerprintSeed = maphash.MakeSeed()

// fingerprint is the same for each connection's copy of an event. It leaves out
// the session's row, which the gateway makes anew for each.
func fingerprint(f *frames.Frame) (sum uint64) {
	if !f.Event.Is("agent") && !f.Event.Is("session.tool") { // two names for one event
		sum = maphash.Bytes(fingerprintSeed, f.Event)
	}
	for name, value := range f.Payload.Members() {
		switch string(name.Bytes()) {
		case "sessionKey", "ts", "phase", "reason", "runId", "seq", "messageId", "messageSeq", "message", "operationId":
			sum += (maphash.Bytes(fingerprintSeed, name) | 1) * maphash.Bytes(fingerprintSeed, value) // in any order
		}
	}
	return sum
}
