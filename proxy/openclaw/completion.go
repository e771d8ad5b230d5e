package openclaw

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"scopegate/frames"
	"scopegate/methodmap"
	"scopegate/proxy/gate"
	"scopegate/proxy/openclaw/openai"
	"scopegate/proxy/openclaw/rpc"
)

// abortPatience is how long scopegate tries to stop a run that nobody waits for.
const abortPatience = 10 * time.Second

func isDefaultModel(model string) bool {
	return model == "" || strings.EqualFold(model, "openclaw") || strings.EqualFold(model, "openclaw/default")
}

// modelAgent returns the agent that a model name stands for.
func (x *exchange) modelAgent(model string) (string, error) {
	if isDefaultModel(model) {
		return x.caller.Agent("")
	}
	for _, prefix := range []string{"openclaw/", "openclaw:", "agent:"} {
		if frames.HasPrefixFold(model, prefix) && len(model) > len(prefix) {
			return x.caller.Agent(model[len(prefix):])
		}
	}
	return "", frames.Invalid("invalid model: use openclaw or openclaw/<agent>, as /v1/models lists them")
}

// session returns the key of the session in which a completion runs. The headers
// by which the gateway's own endpoint chooses one are read, and so checked.
func (x *exchange) session(r openai.Request) (string, error) {
	header := x.R.Header
	if header.Get("X-Openclaw-Model") != "" {
		return "", x.caller.Scopes.Require(methodmap.Admin)
	}
	agent, err := x.modelAgent(r.Model)
	for _, named := range slices.Concat(header.Values("X-Openclaw-Agent"), header.Values("X-Openclaw-Agent-Id")) {
		if err == nil {
			agent, err = x.caller.Agent(named)
		}
	}
	switch key := strings.Join(header.Values("X-Openclaw-Session-Key"), "\n"); {
	case err != nil:
		return "", err
	case frames.HasPrefixFold(key, "agent:"):
		return key, nil
	case key != "":
		bare, err := x.caller.Session(key, agent)
		return bare.String(), err
	case r.User != "": // each grant has users of its own
		return x.caller.Private(agent, fmt.Sprintf("openai-user:%.16x", sha256.Sum256([]byte(r.User)))), nil
	default:
		return x.caller.Private(agent, "openai:"+frames.UUID()), nil
	}
}

// complete serves /v1/chat/completions through the agent method.
func (x *exchange) complete() error {
	body, err := x.ReadJSON()
	if err != nil {
		return err
	}
	request, err := openai.Parse(body)
	if err != nil {
		return err
	}
	key, err := x.session(request)
	if err != nil {
		return err
	}
	id := "chatcmpl_" + frames.UUID()
	d, err := x.decideCall("agent", request.Params.WithText("sessionKey", key).WithText("idempotencyKey", id))
	if err != nil {
		return err
	}
	if d.Agent != "" { // with the key alone, some releases make up an agent for a misspelt model
		d.Params = d.Params.WithText("agentId", d.Agent)
	}
	reply := openai.NewReply(x.W, request, id)
	if err = x.run(&d, reply); err != nil && reply.Started() {
		x.Record(x.Actor, x.route.Name, d.Agent, err)
		reply.Fail(x.caller.Failure(d.Method, err))
		return nil
	}
	return err
}

type outcome struct {
	payload frames.Value
	err     error
}

// run starts the turn, and streams it until it ends or the request does.
func (x *exchange) run(d *methodmap.Decision, reply *openai.Reply) error {
	runID, deltas := d.Params.Get("idempotencyKey").Text(), make(chan frames.Value)
	request, leave := context.WithCancel(x.R.Context())
	defer leave()
	c, err := x.dial(func(f *frames.Frame) {
		if delta := f.Payload.Get("data", "delta"); f.Event.Is("agent") && f.Payload.Get("runId").Is(runID) &&
			f.Payload.Get("stream").Is("assistant") && delta.IsString() {
			select {
			case deltas <- slices.Clone(delta):
			case <-request.Done():
			}
		}
	})
	if err != nil {
		return err
	}
	// The run outlives the request for as long as it takes to stop it.
	running, abandon := context.WithCancel(context.WithoutCancel(request))
	done := make(chan outcome, 1)
	go func() {
		payload, err := x.make(running, c, d)
		done <- outcome{payload, err}
	}()
	for err == nil {
		select {
		case delta := <-deltas:
			err = reply.Delta(delta)
		case <-request.Done():
			err = context.Cause(request)
		case o := <-done:
			leave()
			abandon()
			c.Close()
			return x.finish(o, reply)
		}
	}
	leave()
	x.Go(func() {
		defer c.Close()
		defer abandon()
		abort(running, c, d.Params, done)
	})
	return err
}

func (x *exchange) finish(o outcome, reply *openai.Reply) error {
	if o.err == nil && !o.payload.Get("status").Is("ok") {
		o.err = frames.Errorf(frames.CodeUnavailable, "RUN_FAILED", "the agent's run did not finish")
	}
	if o.err != nil {
		return o.err
	}
	body, err := reply.Finish(o.payload.Get("result"))
	if body != nil {
		gate.WriteJSON(x.W, http.StatusOK, body)
	}
	return err
}

// abort stops a run. It asks again until that works, since the gateway may not
// have registered the run yet.
func abort(ctx context.Context, c *rpc.Client, params frames.Value, done <-chan outcome) {
	ctx, cancel := context.WithTimeout(ctx, abortPatience)
	defer cancel()
	for {
		answer, err := c.Call(ctx, "chat.abort", params.Only("sessionKey").With("runId", params.Get("idempotencyKey")))
		if answer.Get("aborted").IsTrue() || err != nil && !errors.As(err, new(*frames.Error)) {
			return
		}
		select {
		case <-time.After(250 * time.Millisecond):
		case <-done:
			return
		case <-ctx.Done():
			return
		}
	}
}
