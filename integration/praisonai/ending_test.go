package praisonai

import (
	"maps"
	"testing"
	"time"

	"github.com/coder/websocket"
)

func TestDroppedTokenHasItsTurnAborted(t *testing.T) {
	s := start(t, listForm(grants), nil)
	busy, idle := s.as(t, "guest").connect(), s.as(t, "operator").connect()
	idle.bind("hello", "alpha", "")
	s.holdTurn(busy)
	s.tap.take()
	rest := maps.Clone(grants)
	delete(rest, "guest")
	delete(rest, "operator")

	s.writeTokens(listForm(rest))

	busy.wantClose(websocket.StatusPolicyViolation)
	idle.wantClose(websocket.StatusPolicyViolation)
	s.tap.await(t, `{"type":"abort","reason":"access was revoked"}`)
}

// await is want for what arrives in its own time.
func (tp *tap) await(t *testing.T, want string) {
	t.Helper()
	got := tp.take()
	for deadline := time.Now().Add(patience); got == "" && time.Now().Before(deadline); got = tp.take() {
		time.Sleep(5 * time.Millisecond)
	}
	equal(t, "what the gateway saw", got, want)
}
