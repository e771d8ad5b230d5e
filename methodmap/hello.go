package methodmap

import (
	"slices"

	"scopegate/frames"
)

// confinedCaps are the optional features, of clients and of gateways, that a
// confined caller keeps. The others come with methods or events that it lacks.
var confinedCaps = []string{
	"agent-kind", "tool-events", "session-scoped-events", "model-selection-policy",
	"published-model-catalog", "progress-card-agent-scope-v1", "session-scoped-chat-metadata",
	"session-scoped-model-catalog", "session-unread-ack-contract",
}

// Caps returns those of a client's capabilities that the grant lets it announce.
func (g Grant) Caps(caps []string) []string {
	if !g.Confined() {
		return caps
	}
	return slices.DeleteFunc(slices.Clone(caps), func(c string) bool { return !slices.Contains(confinedCaps, c) })
}

var errGlobalScope = forbidden(agentForbiddenCode,
	`the gateway's session.scope is "global", so all agents share one session and none can be shared alone; its owner can set session.scope to "per-sender"`)

// CheckGateway refuses a confined caller on a gateway where it cannot be confined.
func (c *Caller) CheckGateway(hello frames.Value) error {
	if c.Confined() && hello.Get("snapshot", "sessionDefaults", "scope").Is("global") {
		return errGlobalScope
	}
	return nil
}

// Hello returns what the caller may see of the gateway's hello-ok, with auth in
// place of the gateway's account of the connection.
func (c *Caller) Hello(hello, auth frames.Value) (frames.Value, error) {
	if !c.Confined() {
		return hello.With("auth", auth), nil
	}
	snapshot, features := hello.Get("snapshot"), hello.Get("features")
	defaults := snapshot.Get("sessionDefaults")
	if err := c.CheckGateway(hello); err != nil {
		return nil, err
	}
	if !defaults.IsObject() {
		return nil, ErrUnfilterable
	}
	defaults = c.withDefaults(defaults.Only("scope", "modelConfigured", "ownership", "selectionRequired"), "defaultAgentId").
		WithText("mainSessionKey", c.home(c.defaultAgent).String())
	health, err := cleanHealth(c, snapshot.Get("health"))
	if err != nil {
		return nil, err
	}
	return hello.Only("type", "protocol", "policy").
		With("server", hello.Get("server").Only("version", "buildId", "bootId", "controlUiBuildSource", "connId")).
		With("features", frames.Object().
			With("methods", keep(features.Get("methods"), c.mayCall)).
			With("events", keep(features.Get("events"), mayReceive)).
			With("capabilities", keep(features.Get("capabilities"), func(v frames.Value) bool { return slices.Contains(confinedCaps, v.Text()) }))).
		With("snapshot", snapshot.Only("stateVersion", "uptimeMs", "suspension").
			With("presence", frames.Array()).With("health", health).With("sessionDefaults", defaults)).
		With("auth", auth), nil
}

func (c *Caller) mayCall(name frames.Value) bool {
	m := byName[string(name.Bytes())]
	if m == nil || !m.open() || m.edits && c.ChatOnly {
		return false
	}
	_, err := c.authorize(&m.method, nil)
	return err == nil
}
