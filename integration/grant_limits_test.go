package integration

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/coder/websocket"

	"scopegate/integration/client"
)

func TestGrantLimitOnConnections(t *testing.T) {
	skipIfSlow(t)
	s := startSidecar(t, env{"SCOPEGATE_MAX_GRANT_CONNECTIONS": "2"})
	first := s.connect(t, guestToken.login())
	s.connect(t, guestToken.login())

	s.wantKeptOut(t, "TOO_MANY_CONNECTIONS", guestToken.login())
	s.bearer(guestToken.Secret).wantRefused(t, http.StatusServiceUnavailable, "GET /v1/models", nil)
	s.connect(t, teamToken.login())

	first.Close()
	s.waitMetric(t, "open_connections", "2")
	s.bearer(guestToken.Secret).do(t, http.StatusOK, "GET /v1/models", nil)
	s.waitMetric(t, "open_connections", "2")
	s.connect(t, guestToken.login())
}

func TestGrantLimitOnCalls(t *testing.T) {
	skipIfSlow(t)
	s := startSidecar(t, env{"SCOPEGATE_MAX_GRANT_CALLS": "1"})
	first, second := s.connect(t, guestToken.login()), s.connect(t, guestToken.login())
	s.tap.interceptRequests(func(req request) bool { return req.Method == "chat.send" })
	_, err := first.Send(patience(t), "chat.send", client.ChatParams(guestSession, newMark()))
	must(t, err)
	eventually(t, "the call to reach the gateway", func() bool { return len(s.tap.calls("chat.send")) == 1 })

	wantContains(t, "the refusal", second.call(t, "agents.list", nil).String(), "SCOPEGATE_MAX_GRANT_CALLS", `"retryable":true`)
	s.bearer(guestToken.Secret).wantRefused(t, http.StatusServiceUnavailable, "GET /v1/models", nil)
	s.connect(t, teamToken.login()).do(t, "agents.list", nil)

	first.Close()
	s.waitMetric(t, "open_connections", "2")
	second.do(t, "agents.list", nil)
	second.do(t, "cron.list", nil)
	second.do(t, "agents.list", nil)
}

func TestGrantLimitOnBytes(t *testing.T) {
	skipIfSlow(t)
	s := startSidecar(t, env{"SCOPEGATE_MAX_GRANT_BYTES": "1000000"})
	large := asking(strings.Repeat("x", 250_000)) // net/http reads this much of a body that is refused, so the answer arrives
	stalled := s.rawConn(t, fmt.Sprintf("%s HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer %s\r\nContent-Length: 2000000\r\n\r\n%s",
		completions, guestToken.Secret, strings.Repeat(" ", 900_000)))
	upload := func(tok token) error {
		c := s.connect(t, tok.login())
		defer c.Close()
		sendPadded(t, c, "agents.list", nil, 300_000)
		_, err := c.Wait(patience(t), client.AnswerTo(bad))
		return err
	}

	eventually(t, "the stalled body to leave no room for a frame", func() bool { return upload(guestToken) != nil })
	s.waitAudit(t, auditLine{Event: "refusal", Caller: "token:guest", Reason: "TOO_MANY_BYTES"})
	wantContains(t, "the answer to a body", s.bearer(guestToken.Secret).do(t, http.StatusServiceUnavailable, completions, large), "SCOPEGATE_MAX_GRANT_BYTES")
	s.connect(t, guestToken.login()).do(t, "agents.list", nil)
	must(t, upload(teamToken))

	must(t, stalled.Close())
	s.waitMetric(t, "open_connections", "1")
	for range 5 {
		must(t, upload(guestToken))
	}
}

func TestGrantLimitOnBytesCountsWhatIsQueued(t *testing.T) {
	skipIfSlow(t)
	s := startSidecar(t, env{"SCOPEGATE_MAX_GRANT_BYTES": "2000000"})
	slow := s.floodSlowReader(t)
	slow.wantClosed(t, websocket.StatusTryAgainLater, "SCOPEGATE_MAX_GRANT_BYTES")

	c := s.connect(t, readToken.login())
	sendPadded(t, c, "agents.list", nil, 500_000)
	c.wait(t, client.AnswerTo(bad))
}

func TestGrantLimitsLeaveRoomForTheLargestUpload(t *testing.T) {
	skipIfSlow(t)
	s := startSidecar(t)
	s.tap.answerAll(t, "agents.list", `{"agents":[]}`)
	for range 3 {
		c := s.connect(t, readToken.login())
		sendPadded(t, c, "agents.list", nil, 25<<20)
		c.wait(t, client.AnswerTo(bad))
	}
}
