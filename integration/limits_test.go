package integration

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/coder/websocket"

	"scopegate/integration/client"
	"scopegate/integration/gateway"
)

// wantNoUpgrade checks that a socket is refused with this status, in words that name the limit.
func (s *sidecar) wantNoUpgrade(t *testing.T, opts client.Options, status int, limit string) {
	t.Helper()
	_, err := s.tryConnect(t, guestToken.login(), opts)
	refusal, ok := errors.AsType[*client.UpgradeError](err)
	if !ok || refusal.Status != status {
		t.Fatalf("got %v, want HTTP %d", err, status)
	}
	wantContains(t, "the refusal", refusal.Body, limit)
}

func (c *caller) wantClosed(t *testing.T, code websocket.StatusCode, words string) {
	t.Helper()
	if closed := c.waitClosed(t); closed.Code != code || !strings.Contains(closed.Reason, words) {
		t.Errorf("got %v, want %d and %q", &closed, code, words)
	}
}

func TestLimitOnConnections(t *testing.T) {
	skipIfSlow(t)
	s := startSidecar(t, env{"SCOPEGATE_MAX_CONNECTIONS": "2"})
	first := s.connect(t, guestToken.login())
	s.waitMetric(t, "open_connections", "1")
	second := s.connect(t, ownerLogin())

	s.wantNoUpgrade(t, client.Options{}, http.StatusServiceUnavailable, "SCOPEGATE_MAX_CONNECTIONS")
	s.bearer(guestToken.Secret).wantRefused(t, http.StatusServiceUnavailable, "GET /v1/models", nil)
	wantEqual(t, "/readyz", s.probe(t, "/readyz").status, http.StatusOK)
	second.do(t, "agents.list", nil)

	first.Close()
	s.waitMetric(t, "open_connections", "1")
	s.connect(t, guestToken.login())
}

func TestLimitOnHandshakes(t *testing.T) {
	skipIfSlow(t)
	s := startSidecar(t, behindIngress, env{"SCOPEGATE_MAX_HANDSHAKES": "2"})
	crowded := from("https", publicAddress)
	waiting := s.dial(t, crowded)
	s.dial(t, crowded)

	s.wantNoUpgrade(t, crowded, http.StatusTooManyRequests, "SCOPEGATE_MAX_HANDSHAKES")
	_, err := s.tryConnect(t, guestToken.login(), from("https", lanAddress))
	must(t, err)

	_, err = waiting.Connect(patience(t), guestToken.login())
	must(t, err)
	eventually(t, "an authenticated socket to make room", func() bool {
		_, err := s.tryConnect(t, guestToken.login(), crowded)
		return err == nil
	})
}

func TestLimitOnHandshakeTime(t *testing.T) {
	skipIfSlow(t)
	s := startSidecar(t, env{"SCOPEGATE_HANDSHAKE_TIMEOUT": "1s"})
	admitted, silent := s.connect(t, guestToken.login()), s.dial(t, client.Options{})

	s.trickle(t, "GET / HTTP/1.1\r\nX-Endless: ")

	silent.wantClosed(t, websocket.StatusPolicyViolation, "SCOPEGATE_HANDSHAKE_TIMEOUT")
	s.waitAudit(t, auditLine{Event: "refusal", Reason: "HANDSHAKE_TIMEOUT"})
	admitted.do(t, "agents.list", nil)
}

// trickle sends the start of a request, and then a byte now and again. It
// returns the answer once scopegate has hung up.
func (s *sidecar) trickle(t *testing.T, start string) string {
	t.Helper()
	ctx := patience(t)
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", s.addr)
	must(t, err)
	defer conn.Close()
	go func() {
		defer func() { _ = conn.SetReadDeadline(time.Now().Add(time.Second)) }()
		for next := start; ctx.Err() == nil; next = " " {
			if _, err := io.WriteString(conn, next); err != nil {
				return
			}
			time.Sleep(100 * time.Millisecond)
		}
	}()
	answer, _ := io.ReadAll(conn) // a reset is a way to hang up too
	if ctx.Err() != nil {
		t.Fatalf("scopegate is still waiting for the end of %q", start)
	}
	return string(answer)
}

func TestLimitOnFailures(t *testing.T) {
	s := startSidecar(t, inFrontOfStandIn(t, usualStandIn), behindIngress, env{"SCOPEGATE_MAX_FAILURES": "2"})
	as := func(secret, address string) apiUser {
		return s.bearer(secret).with("X-Forwarded-For", address).with("X-Forwarded-Proto", "https")
	}

	for range 2 {
		as(rand.Text(), publicAddress).do(t, http.StatusUnauthorized, "GET /v1/models", nil)
	}

	as(guestToken.Secret, publicAddress).do(t, http.StatusTooManyRequests, "GET /v1/models", nil)
	_, err := s.tryConnect(t, guestToken.login(), from("https", publicAddress))
	wantRefusal(t, err, "AUTH_RATE_LIMITED")
	as(guestToken.Secret, lanAddress).do(t, http.StatusOK, "GET /v1/models", nil)
}

func TestLimitsOnFrames(t *testing.T) {
	skipIfSlow(t)
	const limit = 100_000
	s := startSidecar(t, env{"SCOPEGATE_MAX_FRAME_BYTES": fmt.Sprint(limit)})

	t.Run("size", func(t *testing.T) {
		c := s.connect(t, readToken.login())
		sendPadded(t, c, "agents.list", nil, limit)
		must(t, c.wait(t, client.AnswerTo(bad)).Decode(&struct{}{}))

		sendPadded(t, c, "sessions.list", nil, limit+1)
		c.wantClosed(t, websocket.StatusMessageTooBig, "")
		wantEqual(t, "calls upstream", len(s.tap.calls("sessions.list")), 0)
		s.waitAudit(t, auditLine{Event: "refusal", Caller: "token:dashboard", Reason: "FRAME_TOO_LARGE"})
	})
	t.Run("size before authentication", func(t *testing.T) {
		sendPadded(t, s.dial(t, client.Options{}), "connect", nil, limit)
		s.waitAudit(t, auditLine{Event: "refusal", Caller: "anonymous", Reason: "FRAME_TOO_LARGE"})
	})
	t.Run("kind", func(t *testing.T) {
		must(t, s.connect(t, readToken.login()).SendBinary(patience(t), []byte("{}")))
		s.waitAudit(t, auditLine{Event: "refusal", Caller: "token:dashboard", Reason: "BINARY_FRAME"})
	})
	t.Run("nesting", func(t *testing.T) {
		s.tap.answerAll(t, "status", `{}`)
		c := s.connect(t, readToken.login())
		nest := func(levels int) string {
			id := fmt.Sprint(levels)
			arrays := strings.Repeat("[", levels-2) + strings.Repeat("]", levels-2)
			must(t, c.SendText(patience(t), []byte(`{"type":"req","id":"`+id+`","method":"status","params":{"a":`+arrays+`}}`)))
			answer, err := c.Wait(patience(t), client.AnswerTo(id))
			return fmt.Sprint(answer, err)
		}
		wantContains(t, "the answer at the limit", nest(128), `"ok":true`)
		wantContains(t, "the answer beyond it", nest(129), "128")
		wantEqual(t, "calls upstream", len(s.tap.calls("status")), 1)
	})
}

// holdCall makes a call that the gateway does not answer. The test may.
func (c *caller) holdCall(t *testing.T) request {
	t.Helper()
	const method = "chat.send"
	c.tap.interceptRequests(func(req request) bool { return req.Method == method })
	_, err := c.Send(patience(t), method, client.ChatParams(guestSession, newMark()))
	must(t, err)
	c.flush(t)
	return c.tap.lastCall(t, method)
}

func TestLimitOnCalls(t *testing.T) {
	skipIfSlow(t)
	s := startSidecar(t, env{"SCOPEGATE_MAX_CALLS": "2"})
	c := s.connect(t, guestToken.login())
	held := c.holdCall(t)
	_, err := c.Send(patience(t), "chat.send", client.ChatParams(guestSession, newMark()))
	must(t, err)

	wantContains(t, "the refusal", c.call(t, "agents.list", nil).String(), "TOO_MANY_CALLS", "SCOPEGATE_MAX_CALLS", `"retryable":true`)
	wantEqual(t, "calls upstream", len(s.tap.calls("agents.list")), 0)
	s.connect(t, guestToken.login()).do(t, "agents.list", nil)

	held.answer(t.Context(), `{}`)
	c.wait(t, client.AnswerTo(held.ID))
	c.do(t, "agents.list", nil)
}

// floodSlowReader sends events to a caller that reads none, until scopegate gives up on it.
func (s *sidecar) floodSlowReader(t *testing.T) *caller {
	t.Helper()
	slow := s.connect(t, readToken.login())
	upstream := slow.link(t)
	resume := slow.Pause()
	defer resume()

	// How much the kernel holds first depends on the machine.
	event := []byte(`{"type":"event","event":"chat","payload":"` + strings.Repeat("x", 256<<10) + `"}`)
	eventually(t, "scopegate to hang up on the gateway", func() bool {
		return upstream.sidecar.Write(t.Context(), websocket.MessageText, event) != nil
	})
	return slow
}

func TestLimitOnQueuedBytes(t *testing.T) {
	skipIfSlow(t)
	s := startSidecar(t, env{"SCOPEGATE_MAX_QUEUED_BYTES": "100000"})

	slow := s.floodSlowReader(t)

	slow.wantClosed(t, websocket.StatusPolicyViolation, "SCOPEGATE_MAX_QUEUED_BYTES")
	s.waitAudit(t, auditLine{Event: "refusal", Caller: "token:dashboard", Reason: "SLOW_CONSUMER"})
}

func TestLimitOnBodySize(t *testing.T) {
	skipIfSlow(t)
	s := startSidecar(t, env{"SCOPEGATE_MAX_BODY_BYTES": "1000"})
	large := asking(strings.Repeat("x", 1000))

	for _, secret := range []string{guestToken.Secret, gateway.Token} {
		refusal := s.bearer(secret).wantRefused(t, http.StatusRequestEntityTooLarge, completions, large)
		wantContains(t, "the refusal", refusal.Error.Message, "SCOPEGATE_MAX_BODY_BYTES")

		chunked := s.bearer(secret).request(t, completions, large)
		chunked.ContentLength = -1
		wantEqual(t, "the status without a length", fetch(t, chunked).status, http.StatusRequestEntityTooLarge)
	}
}

func TestLimitOnBodyTime(t *testing.T) {
	s := startSidecar(t, inFrontOfStandIn(t, usualStandIn), env{"SCOPEGATE_HANDSHAKE_TIMEOUT": "1s"})
	head := func(secret string) string {
		return completions + " HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer " + secret + "\r\nContent-Length: 100000\r\n\r\n"
	}
	_, stream := s.bearer(teamToken.Secret).startStream(t)

	wantContains(t, "the refusal", s.trickle(t, head(guestToken.Secret)), "BODY_TIMEOUT")
	s.trickle(t, head(viewerToken.Secret)) // refused unread
	s.trickle(t, head(gateway.Token))      // forwarded

	s.waitMetric(t, "open_connections", "1") // an answer may take as long as it likes
	must(t, stream.Close())
	s.waitMetric(t, "open_connections", "0")
}

func TestLimitOnFailuresCountsGuessesThatNobodyRefuses(t *testing.T) {
	s := startSidecar(t, inFrontOfStandIn(t, usualStandIn), behindIngress, env{"SCOPEGATE_MAX_FAILURES": "2"})
	as := func(secret, address string) apiUser {
		return s.bearer(secret).with("X-Forwarded-For", address).with("X-Forwarded-Proto", "https")
	}
	for i, guess := range []func(address string){
		func(address string) { as(rand.Text(), address).do(t, http.StatusOK, "GET /healthz", nil) },
		func(address string) {
			as(viewerToken.Secret, address).do(t, http.StatusOK, "GET /v1/models?token="+rand.Text(), nil)
		},
		func(address string) {
			_, err := s.tryConnect(t, client.Login{Auth: client.Auth{Token: rand.Text(), Password: viewerToken.Secret}}, from("https", address))
			must(t, err)
		},
		func(address string) { // refused, but not for its secret
			_, err := s.tryConnect(t, client.Login{Auth: client.Auth{Token: rand.Text()}, ClientID: "no such client"}, from("https", address))
			wantContains(t, "the refusal", wantTurnedAway(t, err), "invalid connect params")
		},
	} {
		address := fmt.Sprint("203.0.113.", 100+i)
		guess(address)
		guess(address)
		as(guestToken.Secret, address).do(t, http.StatusTooManyRequests, "GET /v1/models", nil)
	}

	for range 5 {
		as("a-device-token-of-the-gateway", publicAddress).do(t, http.StatusOK, "GET /healthz", nil)
	}
	as(guestToken.Secret, publicAddress).do(t, http.StatusBadRequest, "GET /v1/models?token=a&token=b&token=c&token=d", nil)
}

func TestLimitOnFailuresSuspectsNobodyWithoutTokens(t *testing.T) {
	s := startSidecar(t, inFrontOfStandIn(t, usualStandIn), behindIngress, env{"SCOPEGATE_MAX_FAILURES": "1", "SCOPEGATE_TOKENS": ""})
	for range 3 {
		s.bearer(rand.Text()).with("X-Forwarded-For", publicAddress).with("X-Forwarded-Proto", "https").do(t, http.StatusOK, "GET /healthz", nil)
	}
}

// rawConn opens a connection to the sidecar and sends the start of a request.
func (s *sidecar) rawConn(t *testing.T, start string) net.Conn {
	t.Helper()
	conn, err := new(net.Dialer).DialContext(patience(t), "tcp", s.addr)
	must(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	_, err = io.WriteString(conn, start)
	must(t, err)
	return conn
}

func TestLimitOnRequests(t *testing.T) {
	s := startSidecar(t, inFrontOfStandIn(t, usualStandIn), behindIngress, env{"SCOPEGATE_MAX_REQUESTS": "1"})
	stranger := func(address string) apiUser {
		return s.bearer("").with("X-Forwarded-For", address).with("X-Forwarded-Proto", "https")
	}
	stalled := s.rawConn(t, completions+" HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer "+gateway.Token+
		"\r\nX-Forwarded-For: "+publicAddress+"\r\nX-Forwarded-Proto: https\r\nContent-Length: 100\r\n\r\n")
	s.waitMetric(t, "open_connections", "1")

	refusal := stranger(publicAddress).wantRefused(t, http.StatusTooManyRequests, "GET /healthz", nil)
	wantContains(t, "the refusal", refusal.Error.Message, "SCOPEGATE_MAX_REQUESTS")
	stranger(lanAddress).do(t, http.StatusOK, "GET /healthz", nil)

	must(t, stalled.Close())
	s.waitMetric(t, "open_connections", "0")
	stranger(publicAddress).do(t, http.StatusOK, "GET /healthz", nil)
}

func TestLimitOnConnectionsThatSendNoRequest(t *testing.T) {
	s := startSidecar(t, inFrontOfStandIn(t, usualStandIn), env{"SCOPEGATE_MAX_CONNECTIONS": "1", "SCOPEGATE_HANDSHAKE_TIMEOUT": "1h"})
	first, _, third := s.rawConn(t, ""), s.rawConn(t, ""), s.rawConn(t, "")

	deadline, _ := patience(t).Deadline()
	must(t, third.SetReadDeadline(deadline))
	if _, err := third.Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
		t.Errorf("the third connection got %v, want to be closed", err)
	}

	must(t, first.Close())
	eventually(t, "a closed connection to make room", func() bool {
		_, err := s.tryConnect(t, guestToken.login(), client.Options{})
		return err == nil
	})
}
