package openclaw

import (
	"errors"

	"scopegate/frames"
	"scopegate/methodmap"
	"scopegate/pairing"
	"scopegate/proxy/audit"
	"scopegate/proxy/gate"
	"scopegate/proxy/relay"
)

// A conversation puts each frame of a link to the method map. A frame travels
// one way: read, parse, decide, rewrite, write.
type conversation struct {
	protocol *Protocol
	link     *relay.Link
	who      *pairing.Identity
	caller   *methodmap.Caller
	actor    audit.Actor
	calls    calls

	// withheld counts the numbered events that the caller did not get. Taking it
	// off the gateway's numbers hides them, and leaves a real gap a gap.
	withheld int64
}

func (c *conversation) Busy() bool { return c.calls.any() }

func (c *conversation) FromCaller(m *relay.Message) error {
	f, err := frames.ParseRequest(m.Data)
	if err != nil {
		invalid := frames.Invalid("invalid request frame: %v", err)
		if f.ID == nil { // with nothing to answer to, only a close can say so
			c.protocol.Record(c.actor, "", "", invalid)
			return relay.Refusal(invalid.Message, false)
		}
		return c.refuse(f.ID, methodmap.Decision{}, invalid)
	}
	d, err := c.caller.Decide(f.Method.Bytes(), f.Params)
	if blank := c.caller.Blank(d.Method, f.Params, err); blank != nil {
		c.protocol.Record(c.actor, d.Method, d.Agent, err) // it is a refusal in all but its form
		return c.link.Caller.Write(frames.Response(f.ID, blank))
	}
	// A node's requests are its answers to calls in flight.
	if err == nil && c.protocol.Draining() && c.caller.Role != methodmap.Node {
		err = gate.ErrDraining
	}
	answered := startsNothing
	if err == nil {
		answered, err = c.protocol.begin(c.who, c.caller, &d)
	}
	if err == nil {
		err = c.calls.begin(f.ID, call{Decision: d, answered: answered})
	}
	if err != nil {
		answered(nil)
		return c.refuse(f.ID, d, err)
	}
	c.protocol.Audit.Call(c.actor, d.Method, d.Agent, d.Mutates)
	if d.Local || d.Errand != nil {
		m.Keep()
		go c.aside(f.ID, d, answered)
		return nil
	}
	return c.link.Gateway.Write(c.request(&f, &d, m.Data))
}

// request returns what was checked, as a frame: the caller's own bytes, unless
// its params were rewritten, or a confined caller sent members that were not read.
func (c *conversation) request(f *frames.Frame, d *methodmap.Decision, original []byte) []byte {
	read := 3
	if f.Params != nil {
		read++
	}
	if d.Params.Same(f.Params) && (f.Members == read || !c.caller.Confined()) {
		return original
	}
	return frames.Request(f.ID, d.Method, d.Params)
}

// refuse answers a call that is not made. The socket stays open.
func (c *conversation) refuse(id frames.Value, d methodmap.Decision, err error) error {
	return c.link.Caller.Write(c.refusal(id, d, err))
}

// refusal is the one way out for a refusal: to the audit trail, then to the caller.
func (c *conversation) refusal(id frames.Value, d methodmap.Decision, err error) frames.Value {
	c.protocol.Record(c.actor, d.Method, d.Agent, err)
	return frames.Failure(id, c.caller.Failure(d.Method, err))
}

var errGarbled = errors.New("the gateway sent a frame that is not a JSON object")

func (c *conversation) FromGateway(m *relay.Message) error {
	f, err := frames.Split(m.Data)
	switch {
	case err == nil && f.IsResponse():
		return c.response(&f, m)
	case !c.caller.FiltersEvents():
		return c.link.Caller.Write(m.Data)
	case err != nil:
		return errGarbled
	default:
		return c.event(&f)
	}
}

func (c *conversation) response(f *frames.Frame, m *relay.Message) error {
	call, inFlight := c.calls.find(f.ID)
	if inFlight && (!call.Twice || !f.IsInterim()) {
		// The id is free before the caller can know that it is; a drain, though,
		// must wait until the answer is written.
		c.calls.answering(f.ID)
		defer c.calls.answered()
	}
	if call.answered != nil {
		call.answered(f.Payload)
	}
	switch {
	case call.answer != nil:
		m.Keep()
		call.answer <- *f
		return nil
	case !c.caller.FiltersAnswer(&call.Decision):
		return c.link.Caller.Write(m.Data)
	case !inFlight:
		return nil // nothing says how to filter it
	}
	frame, err := c.caller.Response(&call.Decision, f)
	if err != nil {
		return c.refuse(f.ID, call.Decision, err)
	}
	return c.link.Caller.Write(frame)
}

func (c *conversation) event(f *frames.Frame) error {
	seq, numbered := f.Seq.Int()
	payload := c.caller.Event(f.Event.Bytes(), f.Payload)
	if payload == nil || !f.IsEvent() || f.Raw.Validate() != nil {
		if numbered {
			c.withheld++
		}
		return nil
	}
	shown, err := c.caller.Envelope(f)
	if err != nil {
		return errGarbled
	}
	if payload.Same(f.Payload) && (!numbered || c.withheld == 0) {
		return c.link.Caller.Write(shown.Raw)
	}
	out := relay.NewMessage()
	defer out.Release()
	out.Data = shown.AppendEvent(out.Data, payload, seq-c.withheld)
	return c.link.Caller.Write(out.Data)
}
