package praisonai

import (
	"context"
	"strings"
	"sync/atomic"

	"scopegate/frames"
	"scopegate/methodmap/praison"
	"scopegate/pairing"
	"scopegate/proxy/audit"
	"scopegate/proxy/gate"
	"scopegate/proxy/relay"
)

func (p *Protocol) relay(v *gate.Visit, id *pairing.Identity, link *relay.Link) {
	c := &conversation{protocol: p, link: link, share: v.Share}
	if id == nil { // whoever the gateway admits has every scope
		id, v.Actor.Name = unlimited(), "gateway"
	}
	c.actor, c.caller = v.Actor, p.callerFor(id.Lease, v.Peer, id)
	p.Audit.Connect(c.actor, id.Grant)
	if !p.Config.Enforce {
		v.Link(id.Lease, link, relay.Blind(link), func() {})
		return
	}
	release := link.Hold() // or the socket would close before the abort is written
	stop := context.AfterFunc(id.Lease, func() { c.abortTurn(); release() })
	v.Link(id.Lease, link, c, func() { stop(); c.share.Calls.Give(int(c.taken.Load())) })
}

// A conversation puts each frame of a link to the tables.
type conversation struct {
	protocol *Protocol
	link     *relay.Link
	caller   *praison.Caller
	actor    audit.Actor
	turns    turns
	share    gate.Share
	taken    atomic.Int64 // of the share's calls
}

func (c *conversation) Busy() bool { return c.turns.open() > 0 }

func (c *conversation) FromCaller(m *relay.Message) error {
	d, err := c.caller.Decide(m.Data)
	if err == nil && d.Type == "message" {
		err = c.beginTurn()
	}
	if err != nil {
		c.protocol.Record(c.actor, d.Type, d.Agent, err)
		return c.link.Caller.Write(refusal(d, err))
	}
	c.protocol.Audit.Call(c.actor, d.Type, d.Agent, d.Mutates)
	return c.link.Gateway.Write(d.Frame)
}

func (c *conversation) beginTurn() error {
	switch {
	case c.protocol.Draining():
		return gate.ErrDraining
	case c.turns.open() >= c.protocol.Config.Limits.Calls:
		return gate.ErrTooManyCalls
	case !c.share.Calls.Take(1):
		return gate.ErrGrantCalls
	}
	c.turns.sent.Add(1)
	c.taken.Add(1)
	return nil
}

// follow is told of each frame from the gateway, and gives back the calls that are over.
func (c *conversation) follow(frame frames.Value) {
	c.turns.follow(frame)
	for int(c.taken.Load()) > c.turns.open() {
		c.taken.Add(-1)
		c.share.Calls.Give(1)
	}
}

// abortTurn stops a running turn, which would outlive its socket.
func (c *conversation) abortTurn() {
	if c.Busy() {
		_ = c.link.Gateway.Write([]byte(abortFrame)) // on a broken link there is no other way to try
	}
}

const abortFrame = `{"type":"abort","reason":"access was revoked"}`

// refusal returns the frame that refuses another. The socket stays open.
func refusal(d praison.Decision, err error) frames.Value {
	e, frame := frames.AsError(err), frames.Value(`{"type":"error"}`)
	if scope := missingScope(e); scope != "" {
		return frame.WithText("code", "insufficient_scope").WithText("message", insufficientScope).WithText("required_scope", scope)
	}
	if d.Type == "hello" && !e.Retryable { // clients wait for hello_ok or this
		return helloError("agent_not_found", "do_not_retry", e)
	}
	return frame.WithText("code", strings.ToLower(e.Reason())).WithText("message", e.Message)
}

func (c *conversation) FromGateway(m *relay.Message) error {
	frame := frames.Value(m.Data)
	defer c.follow(frame) // once it is written, or a drain could cut it off
	if frame = c.caller.Deliver(m.Data); frame == nil {
		return nil
	}
	return c.link.Caller.Write(frame)
}

// turns counts the messages that await their answer. The gateway replies to each
// at once, and if it has accepted one, again when the agent is done.
type turns struct{ sent, accepted atomic.Int64 }

func (t *turns) open() int { return int(t.sent.Load() + t.accepted.Load()) }

// follow is told of each frame from the gateway.
func (t *turns) follow(frame frames.Value) {
	switch frame.Get("type").Text() {
	case "response":
		if frame.Get("status").Is("accepted") {
			t.accepted.Add(1)
		} else if t.accepted.Load() > 0 {
			t.accepted.Add(-1)
			return
		}
	case "error", "aborted", "no_active_turn": // the last two answer the message "/stop"
	default:
		return
	}
	if t.sent.Load() > 0 {
		t.sent.Add(-1)
	}
}
