package praisonai

import (
	"context"
	"net/url"
	"strings"
	"sync/atomic"

	"scopegate/frames"
	"scopegate/methodmap"
	"scopegate/methodmap/praison"
	"scopegate/pairing"
	"scopegate/proxy/audit"
	"scopegate/proxy/gate"
	"scopegate/proxy/relay"
)

// closeRefused is the gateway's close code for a bad credential or origin.
const closeRefused = 4003

// serveSocket opens a link, unless err says why the caller is refused.
func (p *Protocol) serveSocket(v *gate.Visit, id *pairing.Identity, err error) {
	var gateway *relay.Socket
	if err == nil {
		gateway, err = p.dial(v, id)
	}
	caller := v.Accept(gateway)
	switch {
	case caller == nil && gateway != nil:
		gateway.Drop()
	case caller == nil:
	case err != nil:
		v.Record(v.Actor, frames.MethodConnect, "", err)
		refuseSocket(caller, frames.AsError(err))
	default:
		p.relay(v, id, relay.NewLink(caller, gateway))
	}
}

func (p *Protocol) dial(v *gate.Visit, id *pairing.Identity) (*relay.Socket, error) {
	if id != nil { // on its socket the gateway reads its secret from nowhere else
		v.R.URL.RawQuery = url.Values{"token": {p.Config.Secret().Reveal()}}.Encode()
	} else if err := v.CheckPassThrough(); err != nil {
		return nil, err
	}
	gateway, err := v.Dial()
	if err != nil {
		p.Log.Debug("connecting to the gateway failed", "error", err.Error())
		return nil, gate.ErrUnreachable
	}
	return gateway, nil
}

// refuseSocket turns a caller away as the gateway would: hello_error, then a close.
func refuseSocket(caller *relay.Socket, e *frames.Error) {
	code, next, closing := "auth_unauthorized", "reauthenticate", relay.CloseError{Code: closeRefused, Reason: e.Message}
	if e.Retryable || e.Details.Code == "AUTH_RATE_LIMITED" {
		code, next, closing = "rate_limited", "wait_then_retry", relay.Refusal(e.Message, true)
	}
	_ = caller.Write(helloError(code, next, e)) // the close says it again
	caller.Close(closing)
}

func helloError(code, next string, e *frames.Error) frames.Value {
	return frames.Value(`{"type":"hello_error"}`).WithText("code", code).WithText("message", e.Message).WithText("next_step", next).WithText("next", next)
}

func (p *Protocol) relay(v *gate.Visit, id *pairing.Identity, link *relay.Link) {
	c := &conversation{protocol: p, link: link, actor: v.Actor}
	if id == nil { // whoever the gateway admits has every scope
		id = &pairing.Identity{Grant: methodmap.Grant{Role: methodmap.Operator, Scopes: methodmap.Scopes{methodmap.Admin}}, Lease: context.Background()}
		c.actor.Name, c.rejected = "gateway", v.Failed
	}
	c.caller = p.callerFor(id.Lease, v.Peer, id)
	p.Audit.Connect(c.actor, id.Grant)
	if !p.Config.Enforce {
		p.Relay(id.Lease, link, relay.Blind(link), func() {})
		return
	}
	p.Relay(id.Lease, link, c, func() {})
}

// A conversation puts each frame of a link to the tables.
type conversation struct {
	protocol *Protocol
	link     *relay.Link
	caller   *praison.Caller
	actor    audit.Actor
	// rejected, if set, is called should the gateway's first frame refuse the credential.
	rejected func()
	inTurn   atomic.Bool
}

func (c *conversation) Busy() bool { return c.inTurn.Load() }

func (c *conversation) FromCaller(m *relay.Message) error {
	d, err := c.caller.Decide(m.Data)
	if err == nil && d.Type == "message" && c.protocol.Draining() {
		err = gate.ErrDraining
	}
	if err != nil {
		c.protocol.Record(c.actor, d.Type, d.Agent, err)
		return c.link.Caller.Write(refusal(d, err))
	}
	c.protocol.Audit.Call(c.actor, d.Type, d.Agent, d.Mutates)
	return c.link.Gateway.Write(d.Frame)
}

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

var errRejected = frames.Errorf(frames.CodeInvalid, "AUTH_REQUIRED", "the gateway refused the credential")

func (c *conversation) FromGateway(m *relay.Message) error {
	frame := frames.Value(m.Data)
	if c.rejected != nil && frame.Get("type").Is("hello_error") && frame.Get("code").Is("auth_required") {
		c.protocol.Record(c.actor, frames.MethodConnect, "", errRejected)
		c.rejected()
	}
	c.rejected = nil
	if frame.Get("type").Is("response") {
		defer c.inTurn.Store(frame.Get("status").Is("accepted"))
	}
	if frame = c.caller.Deliver(m.Data); frame == nil {
		return nil
	}
	return c.link.Caller.Write(frame)
}
