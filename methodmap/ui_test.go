package methodmap

import (
	"testing"

	"scopegate/frames"
)

func TestControlUIOpensASessionByReference(t *testing.T) {
	c := ann(t, "write agents:bob agents:kim")
	for _, call := range []struct{ params, want string }{
		{
			`{"reference":{"key":"agent:kim:peer-ann"},"agentId":"kim","includeGlobal":true,"includeUnknown":true,"allowMissing":true}`,
			`{"reference":{"key":"agent:kim:peer-ann"},"agentId":"kim","allowMissing":true}`,
		},
		{`{"reference":{"key":"notes","slug":"payroll"}}`, `{"reference":{"key":"agent:bob:peer-ann:notes"},"agentId":"bob"}`},
		{`{"reference":{"key":"global"},"agentId":"kim"}`, `{"reference":{"key":"agent:kim:peer-ann:global"},"agentId":"kim"}`},
		{`{"reference":{"key":"agent:main:main"}}`, agentForbiddenCode},
		{`{"reference":{"key":"agent:bob:peer-joe"}}`, agentForbiddenCode},
		{`{"reference":{"key":"notes"},"agentId":"main"}`, agentForbiddenCode},
		{`{"reference":{"key":"agent:main:main"},"key":"notes"}`, agentForbiddenCode},
		{`{"reference":{"key":"notes","agentId":"main"}}`, paramForbiddenCode},
		{`{"reference":"agent:main:main"}`, paramForbiddenCode},
	} {
		if got := outcome(c, "sessions.resolve", call.params); got != call.want {
			t.Errorf("%s: got %s, want %s", call.params, got, call.want)
		}
	}
}

// The UI reloads for as long as its configuration and its page disagree on this.
func TestControlUIIsToldTheTruthAboutTheTerminal(t *testing.T) {
	for _, enabled := range []bool{true, false} {
		config, err := ann(t, "write agents:bob").UIConfig(frames.Object().With("terminalEnabled", frames.Bool(enabled)))
		if err != nil || config.Get("terminalEnabled").IsTrue() != enabled {
			t.Errorf("with terminalEnabled %t: got %s, %v", enabled, config, err)
		}
	}
}
