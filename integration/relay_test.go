package integration

import (
	"bytes"
	"crypto/rand"
	"errors"
	"strings"
	"testing"

	"github.com/coder/websocket"

	"scopegate/integration/client"
)

const largeFrame = 20 << 20

// forEachWayIn runs a test for a caller whose frames are passed through, one
// whose frames are checked for scope, and one whose frames are rewritten.
func forEachWayIn(t *testing.T, test func(t *testing.T, s *sidecar, login client.Login)) {
	t.Helper()
	for name, login := range map[string]client.Login{
		"owner":        ownerLogin(),
		"static token": writeToken.login(),
		"collaborator": guestToken.login(),
	} {
		t.Run(name, func(t *testing.T) { test(t, startSidecar(t), login) })
	}
}

func TestLargeFramesPassBothWays(t *testing.T) {
	skipIfSlow(t)
	text := strings.Repeat("größer 大 ", largeFrame/len("größer 大 "))
	forEachWayIn(t, func(t *testing.T, s *sidecar, login client.Login) {
		c := s.connect(t, login)
		s.tap.answerAll(t, "chat.send", `{"status":"started"}`) // no model takes that much

		c.do(t, "chat.send", client.ChatParams(guestSession, text))
		sent := s.tap.lastCall(t, "chat.send")
		if !bytes.Contains(sent.raw, []byte(text)) {
			t.Errorf("the message changed on its way up: %d bytes, %s", len(sent.raw), sent)
		}

		sent.link.emit(t, "chat", chatDelta(guestSession, text))
		c.wait(t, holding(text))
	})
}

// JavaScript cuts strings between the halves of a surrogate pair.
func TestTextPassesUnchanged(t *testing.T) {
	const text = `"<é> \u00e9 \\ \/ 🦞 \u2028 cut \ud83d"`
	forEachWayIn(t, func(t *testing.T, s *sidecar, login client.Login) {
		c := s.connect(t, login)
		s.tap.answerAll(t, "chat.send", `{"status":"started","summary":`+text+`}`)

		must(t, c.SendText(patience(t), []byte(`{"type":"req","id":"1","method":"chat.send",`+
			`"params":{"sessionKey":"main","idempotencyKey":"k","message":`+text+`}}`)))

		wantContains(t, "the answer", c.wait(t, client.AnswerTo("1")).String(), text)
		wantContains(t, "the request upstream", s.tap.lastCall(t, "chat.send").String(), text)
	})
}

func TestOneRequestGetsTwoAnswers(t *testing.T) {
	forEachWayIn(t, func(t *testing.T, s *sidecar, login client.Login) {
		c := s.connect(t, login)
		mark := newMark()
		id, err := c.Send(patience(t), "agent", params{"sessionKey": guestSession, "message": mark, "idempotencyKey": rand.Text()})
		must(t, err)

		accepted := c.wait(t, client.AnswerTo(id))
		wantContains(t, "the first answer", accepted.String(), `"accepted"`)
		final := c.wait(t, func(f client.Frame) bool { return f.ID == id && !bytes.Equal(f.Raw, accepted.Raw) })
		wantContains(t, "the second answer", string(final.Raw), "echo "+mark)
		wantEqual(t, "its run", runID(t, final), runID(t, accepted))
	})
}

func TestGatewaysCloseReachesTheCaller(t *testing.T) {
	forEachWayIn(t, func(t *testing.T, s *sidecar, login client.Login) {
		for _, want := range []client.CloseError{
			{Code: websocket.StatusNormalClosure, Reason: "done"},
			{Code: websocket.StatusPolicyViolation, Reason: "slow consumer"},
			{Code: websocket.StatusServiceRestart, Reason: "service restart"},
			{Code: 4001, Reason: "gateway auth changed"},
		} {
			c := s.connect(t, login)
			upstream := c.link(t)
			lastWords := newMark()
			upstream.emit(t, "chat", chatDelta(guestSession, lastWords))
			must(t, upstream.sidecar.Close(want.Code, want.Reason))

			wantEqual(t, "the close", c.waitClosed(t), want)
			c.wait(t, holding(lastWords))
		}

		// 1006 stands for a missing close frame and may not be sent in one.
		c := s.connect(t, login)
		must(t, c.link(t).sidecar.CloseNow())
		if closed := c.waitClosed(t); closed.Code == websocket.StatusAbnormalClosure || closed.Code == websocket.StatusNormalClosure {
			t.Errorf("after the gateway vanished: %v, want a close frame that reports a failure", &closed)
		}
	})
}

func TestCallersCloseReachesTheGateway(t *testing.T) {
	forEachWayIn(t, func(t *testing.T, s *sidecar, login client.Login) {
		c := s.connect(t, login)
		upstream := c.link(t)
		must(t, c.CloseWith(4002, "tab closed"))

		closed, _ := errors.AsType[websocket.CloseError](upstream.waitEnded(t))
		wantEqual(t, "the close upstream", closed, websocket.CloseError{Code: 4002, Reason: "tab closed"})

		c = s.connect(t, login)
		upstream = c.link(t)
		c.Close()
		if err := upstream.waitEnded(t); websocket.CloseStatus(err) == websocket.StatusNormalClosure {
			t.Errorf("after the caller vanished: %v, want anything but a normal close", err)
		}
	})
}

func TestPingsAreAnsweredOnBothLegs(t *testing.T) {
	forEachWayIn(t, func(t *testing.T, s *sidecar, login client.Login) {
		c := s.connect(t, login)

		must(t, c.Ping(patience(t)))
		must(t, c.link(t).sidecar.Ping(patience(t)))
	})
}

func TestSlowReaderHoldsUpNobodyElse(t *testing.T) {
	s := startSidecar(t)
	slow, other := s.connect(t, guestToken.login()), s.connect(t, guestToken.login())
	upstream := slow.link(t)
	resume := slow.Pause()
	defer resume()

	// The first frame ends the read in progress. The second is more than the
	// sockets' buffers hold, so scopegate's write of it has to block.
	first, second := newMark(), newMark()
	upstream.emit(t, "chat", chatDelta(guestSession, first))
	upstream.emit(t, "chat", chatDelta(guestSession, second+strings.Repeat(" ", largeFrame)))

	other.chat(t, "beside-a-slow-reader")
	s.connect(t, ownerLogin()).do(t, "agents.list", nil)
	slow.wantNeverTold(t, second)

	resume()
	slow.wait(t, holding(first))
	slow.wait(t, holding(second))
}
