package integration

import (
	"net/http"
	"net/http/httptest"
	"testing"

	"scopegate/integration/praisonai"
)

func TestGuestsCommandAndRestartOnPraisonAI(t *testing.T) {
	if installed != nil {
		t.Skip("OpenClaw plays no part")
	}
	upstream := httptest.NewServer(praisonai.New())
	t.Cleanup(upstream.Close)
	const secret = "secret-of-ana-0123456789"
	s := startSidecar(t, env{
		"SCOPEGATE_GATEWAY": "praisonai", "SCOPEGATE_UPSTREAM": "ws://" + upstream.Listener.Addr().String(), "GATEWAY_AUTH_TOKEN": praisonai.Secret,
		"SCOPEGATE_TOKENS": `tokens: [{name: one, label: Ana, token: ` + secret + `, scopes: [write, "agents:beta"], rate: 1/day}]`,
	})
	ask := func(status int) {
		t.Helper()
		s.bearer(secret).do(t, status, "POST /v1/responses", params{"input": "hi"})
	}
	ask(http.StatusOK)

	s.command(t, "guests", "pause", "Ana")
	s.Kill()
	s.relaunch(t)

	ask(http.StatusForbidden)
	wantContains(t, "the list", s.command(t, "guests", "list"), "paused")
	s.command(t, "guests", "resume", "one")
	ask(http.StatusTooManyRequests)
	s.wantCommandFails(t, "token file", "guests", "remove", "Ana")
	s.wantCommandFails(t, "no guest has", "guests", "pause", "Ben")
	s.wantCommandFails(t, "only in front of OpenClaw", "invite", "list")
}
