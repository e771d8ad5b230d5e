package openclaw

import (
	"context"
	"net/http"
	"strconv"

	"scopegate/frames"
	"scopegate/methodmap"
	"scopegate/proxy/gate"
	"scopegate/proxy/openclaw/rpc"
)

// The gateway runs an HTTP call that shows its secret as the owner. For anyone
// else the call becomes an RPC, is put to the method map like any other, and goes
// over a connection with the caller's own scopes.

// dial opens the connection for one request.
func (x *exchange) dial(onEvent func(*frames.Frame)) (*rpc.Client, error) {
	c, err := x.protocol.backend.client(x.R.Context(), methodmap.SenderName+" "+x.id.Grant.ID, x.id.Grant.Scopes, onEvent)
	return c, x.protocol.upstreamError(err)
}

func (x *exchange) decideCall(method string, params frames.Value) (methodmap.Decision, error) {
	d, err := x.caller.Decide([]byte(method), params)
	if x.route.Agent = d.Agent; err == nil {
		x.Audit.Call(x.Actor, x.route.Name, d.Agent, d.Mutates)
	}
	return d, err
}

// make makes a call that was decided on, and returns what the caller may see of its last answer.
func (x *exchange) make(ctx context.Context, c *rpc.Client, d *methodmap.Decision) (frames.Value, error) {
	answered, err := x.protocol.begin(x.id, x.caller, d)
	if err != nil {
		return nil, err
	}
	defer answered(nil)
	if d.Errand != nil {
		if payload, err := x.protocol.runErrand(ctx, x.caller, d); payload != nil || err != nil {
			return payload, err
		}
	}
	send := c.Call
	if d.Twice {
		send = c.CallFinal
	}
	payload, err := send(ctx, d.Method, d.Params)
	if err != nil {
		return nil, err
	}
	return x.caller.Answer(d, payload)
}

// call decides on and makes one call.
func (x *exchange) call(method string, params frames.Value) (frames.Value, error) {
	d, err := x.decideCall(method, params)
	if err != nil {
		return nil, err
	}
	c, err := x.dial(nil)
	if err != nil {
		return nil, err
	}
	defer c.Close()
	return x.make(x.R.Context(), c, &d)
}

// models lists agents as the gateway's /v1/models does.
func (x *exchange) models() error {
	wanted := x.route.Subject
	if wanted != "" {
		agent, err := x.modelAgent(wanted)
		if err != nil {
			return err
		}
		if !isDefaultModel(wanted) {
			wanted = "openclaw/" + agent
		}
	}
	list, err := x.call("agents.list", nil)
	if err != nil {
		return err
	}
	ids := []string{"openclaw", "openclaw/default"}
	for agent := range list.Get("agents").Elements() {
		ids = append(ids, "openclaw/"+agent.Get("id").Text())
	}
	var models []frames.Value
	for _, id := range ids {
		model := frames.Value(`{"id":"","object":"model","created":0,"owned_by":"openclaw","permission":[]}`).WithText("id", id)
		if id == wanted {
			gate.WriteJSON(x.W, http.StatusOK, model)
			return nil
		}
		models = append(models, model)
	}
	if wanted != "" {
		x.protocol.WriteError(x.W, http.StatusNotFound, frames.Errorf(frames.CodeInvalid, "model_not_found", "no such model"))
		return nil
	}
	gate.WriteJSON(x.W, http.StatusOK, frames.Object().WithText("object", "list").With("data", frames.Array(models...)))
	return nil
}

// history serves a transcript on a release that gives its own secret no scopes on that route.
func (x *exchange) history() error {
	query, params := x.R.URL.Query(), frames.Object().WithText("sessionKey", x.route.Subject)
	if query.Has("cursor") {
		return frames.Invalid("this gateway's history cannot be paged through scopegate; leave out cursor, and raise limit")
	}
	if query.Has("limit") {
		limit, err := strconv.ParseInt(query.Get("limit"), 10, 64)
		if err != nil {
			return frames.Invalid("limit must be a whole number")
		}
		params = params.With("limit", frames.Int(limit))
	}
	answer, err := x.call("chat.history", params)
	if err != nil {
		return err
	}
	gate.WriteJSON(x.W, http.StatusOK, answer.Only("sessionKey", "messages").With("items", answer.Get("messages")))
	return nil
}

// invoke serves /tools/invoke through the RPC of that name.
func (x *exchange) invoke() error {
	body, err := x.ReadJSON()
	if err != nil {
		return err
	}
	params := body.Only("name", "args", "sessionKey", "agentId", "idempotencyKey")
	if params.Get("name") == nil {
		params = params.With("name", body.Get("tool"))
	}
	if action := body.Get("action"); action != nil && params.Get("args", "action") == nil {
		params = params.With("args", params.Get("args").With("action", action))
	}
	answer, err := x.call("tools.invoke", params)
	if err != nil {
		return err
	}
	if answer.Get("ok").IsTrue() {
		gate.WriteJSON(x.W, http.StatusOK, answer.Only("ok").With("result", answer.Get("output")))
		return nil
	}
	fault := answer.Get("error")
	status, known := map[string]int{
		"not_found": http.StatusNotFound, "validation_error": http.StatusBadRequest,
		"forbidden": http.StatusForbidden, "requires_approval": http.StatusForbidden,
	}[fault.Get("code").Text()]
	if !known {
		status = http.StatusInternalServerError
	}
	gate.WriteJSON(x.W, status, answer.Only("ok").With("error", fault.Only("message").With("type", fault.Get("code"))))
	return nil
}
