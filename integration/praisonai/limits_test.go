package praisonai

import (
	"testing"
)

func TestEmptyMessageHoldsNoCall(t *testing.T) {
	s := start(t, listForm(grants), settings{"SCOPEGATE_MAX_CALLS": "1"})
	ws := s.as(t, "guest").connect()
	ws.bind("hello", "beta", "")
	for _, empty := range []string{`{}`, `{"type":"message","content":""}`} {
		ws.exchange(empty, `{"type":"error","code":"empty_message"}`)
	}
	ws.chat("hi")
}

func TestGrantsSocketsShareItsCalls(t *testing.T) {
	s := start(t, listForm(grants), settings{"SCOPEGATE_MAX_GRANT_CALLS": "1"})
	busy, other := s.as(t, "guest").connect(), s.as(t, "guest").connect()
	other.bind("hello", "beta", "")
	release := s.holdTurn(busy)

	other.exchange(`{"content":"more"}`, `{"type":"error","code":"too_many_calls"}`)
	release()
	busy.until(`{"status":"final"}`)
	busy.drain()
	other.chat("hi")
}
