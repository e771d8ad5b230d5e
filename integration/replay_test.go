package integration

import (
	"testing"

	"scopegate/integration/client"
)

func TestRepeatedAgentCallHoldsNoSlot(t *testing.T) {
	skipIfSlow(t)
	s := startSidecar(t, env{"SCOPEGATE_MAX_CALLS": "1"})
	s.tap.answerAll(t, "agent", `{"runId":"run","status":"accepted","acceptedAt":1}`)
	first, again, p := s.connect(t, guestToken.login()), s.connect(t, guestToken.login()), client.ChatParams(guestSession, newMark())

	first.do(t, "agent", p)
	again.do(t, "agent", p)

	again.do(t, "agents.list", nil)
	wantContains(t, "beside the call that will be answered again", first.call(t, "agents.list", nil).String(), "TOO_MANY_CALLS")
}
