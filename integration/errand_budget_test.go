package integration

import (
	"strings"
	"testing"
)

func TestOneGrantCannotUseUpTheJobChangesOfAll(t *testing.T) {
	skipIfSlow(t)
	const gatewayAllows = 30
	s := startSidecar(t)
	guest := s.connect(t, guestToken.login())
	s.tap.answerAll(t, "cron.add", `{}`)

	var last string
	for range gatewayAllows {
		last = guest.call(t, "cron.add", jobParams("hello")).String()
	}
	wantContains(t, "the refusal", last, "TOO_MANY_JOB_CHANGES", `"retryable":true`)
	spent := len(s.tap.calls("cron.add"))
	if spent == 0 || spent > gatewayAllows/2 {
		t.Errorf("%d calls reached the gateway", spent)
	}

	s.connect(t, teamToken.login()).call(t, "cron.add", jobParams("hello"))
	wantEqual(t, "calls upstream", len(s.tap.calls("cron.add")), spent+1)
}

func TestErrandThatWouldCloseTheAdminConnectionIsRefused(t *testing.T) {
	skipIfSlow(t)
	s := startSidecar(t)
	file := params{"name": "AGENTS.md", "content": strings.Repeat("x", 25<<20-150)}

	wantContains(t, "the refusal", s.connect(t, guestToken.login()).call(t, "agents.files.set", file).String(), "FRAME_TOO_LARGE")
	wantEqual(t, "calls upstream", len(s.tap.calls("agents.files.set")), 0)
}
