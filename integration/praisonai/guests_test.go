package praisonai

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/coder/websocket"

	"scopegate/config"
)

// withTerms returns a token file in which the token "ana" has these keys.
func withTerms(keys string) string {
	return listForm(grants) + fmt.Sprintf("      - {name: ana, token: %s, %s}\n", token("ana"), keys)
}

const (
	asGuest   = "scopes: [write, agents:beta], "
	rpc       = "POST /_scopegate/rpc/"
	aboutAna  = `{"id":"ana"}`
	sayHi     = `{"content":"hi"}`
	helloBeta = `{"type":"hello","agent_id":"beta"}`
	respond   = "POST /v1/responses"
	toBeta    = `{"model":"beta","input":"hi"}`
	callBeta  = `{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"beta","arguments":{"message":"hi"}}}`
)

func TestRateCountsEveryRoadToAnAgent(t *testing.T) {
	for name, scopes := range map[string]string{"confined": "write, agents:beta", "operator": "write", "admin": "admin"} {
		t.Run(name, func(t *testing.T) {
			s := start(t, withTerms("scopes: ["+scopes+"], rate: 3/hour"), nil)
			ana := s.as(t, "ana")
			ws := ana.connect()
			ws.bind("hello", "beta", "")

			ws.chat("hi")
			ana.say("beta", "hi")
			ana.do("POST /mcp", callBeta).want(http.StatusOK, `{}`)

			s.tap.take()
			refusal := ws.exchange(sayHi, `{"type":"error","code":"rate_limited"}`)
			if wait, _ := refusal.Get("retry_after_seconds").Int(); wait < 1 || wait > 3600 || !strings.Contains(refusal.Get("message").Text(), "3 turns an hour") {
				t.Errorf("the refusal should say why and for how long: %s", refusal)
			}
			ws.exchange(`{"content":"ſtop"}`, `{"code":"rate_limited"}`)
			ana.do(respond, toBeta).want(http.StatusTooManyRequests, `{"code":"rate_limited"}`)
			ana.do("POST /v1/chat/completions", `{"model":"beta"}`).want(http.StatusTooManyRequests, `{}`)
			ana.do("POST /mcp", callBeta).want(http.StatusTooManyRequests, `{}`)
			s.tap.want(t, "")

			ws.exchange(`{"content":" /Stop "}`, `{"type":"no_active_turn"}`)
			ana.do("GET /v1/models", "").want(http.StatusOK, `{}`)
			s.as(t, "guest").say("beta", "hi")
			list := s.as(t, "pairer").do(rpc+"guest.list", `{"search":"ana"}`).want(http.StatusOK, `{"total":1}`)
			for row := range list.Get("guests").Elements() {
				equal(t, "the turns listed", string(row.Get("usage", "turns")), "3")
			}
		})
	}
}

func TestRateClosesTheSocketsThatAreNotRead(t *testing.T) {
	s := start(t, withTerms("scopes: [admin], rate: 3/hour"), nil)
	upgrade := func(name string) answer {
		return s.as(t, name).with("Connection", "Upgrade").with("Upgrade", "websocket").do("GET /plugin/socket", "")
	}
	s.tap.take()

	upgrade("ana").want(http.StatusForbidden, `{"code":"method_forbidden"}`)
	s.tap.want(t, "")

	upgrade("admin")
	s.tap.want(t, "GET /plugin/socket")
}

func TestPauseAbortsTheTurnAndKeepsTheSocket(t *testing.T) {
	s := start(t, withTerms(asGuest+"label: Ana"), nil)
	ana, owner := s.as(t, "ana"), s.local(t).bearing(Secret)
	ws := ana.connect()
	release := s.holdTurn(ws)
	s.tap.take()

	owner.do(rpc+"guest.pause", aboutAna).want(http.StatusOK, `{"status":"paused"}`)

	s.tap.await(t, `{"type":"abort","reason":"access was paused"}`)
	release()
	ws.drain()
	s.tap.take()
	ws.exchange(sayHi, `{"type":"error","code":"grant_paused"}`)
	ws.exchange(helloBeta, `{"type":"hello_error","reason":"grant_paused","next_step":"wait_then_retry"}`)
	ana.do(respond, toBeta).want(http.StatusForbidden, `{"code":"grant_paused"}`)
	ana.connect().wantRejection(`{"reason":"grant_paused"}`, 4003)
	s.tap.want(t, "")

	owner.do(rpc+"guest.resume", `{"id":"Ana"}`).want(http.StatusOK, `{"status":"active"}`)

	equal(t, "the frames of a turn", types(ws.chat("hi")), "response token_stream stream_end response")
}

func TestAccessEndsOnOpenSockets(t *testing.T) {
	until := func(at time.Time) string { return withTerms(asGuest + "until: " + at.UTC().Format(time.RFC3339)) }
	s := start(t, until(time.Now().Add(time.Hour)), nil)
	ana := s.as(t, "ana")
	ws := ana.connect()
	ws.bind("hello", "beta", "")

	s.writeTokens(until(time.Now().Add(-time.Hour)) + "# a size of its own\n")

	ws.wantClose(websocket.StatusPolicyViolation)
	s.awaitLine(`{"msg":"reloaded the token file"}`)
	ana.connect().wantRejection(`{"reason":"grant_expired","next_step":"do_not_retry"}`, 4003)
	ana.do(respond, toBeta).want(http.StatusForbidden, `{"code":"grant_expired"}`)
}

func TestListOfMethodsHoldsForFramesAndRoutes(t *testing.T) {
	for name, scopes := range map[string]string{"confined": "write, agents:beta", "admin": "admin"} {
		t.Run(name, func(t *testing.T) {
			s := start(t, withTerms("scopes: ["+scopes+"], methods: [message, get /info]"), nil)
			ana := s.as(t, "ana")
			ws := ana.connect()
			ws.bind("hello", "beta", "notes")
			equal(t, "the frames of a turn", types(ws.chat("hi")), "response token_stream stream_end response")
			ws.bind("join", "beta", "notes")
			equal(t, "what is replayed", types(ws.drain()), "")
			ana.do("GET /info", "").want(http.StatusOK, `{}`)
			ana.do("GET /health", "").want(http.StatusOK, `{}`)

			s.tap.take()
			for _, frame := range []string{`{"type":"abort"}`, `{"type":"message_abort"}`, `{"content":"/stop"}`} {
				ws.exchange(frame, `{"type":"error","code":"method_forbidden"}`)
			}
			for _, route := range []string{respond, "POST /mcp", "GET /v1/models", "GET /metrics", "POST /hooks/x"} {
				ana.do(route, toBeta).want(http.StatusForbidden, `{"code":"method_forbidden"}`)
			}
			ana.do(rpc+"guest.list", "").want(http.StatusForbidden, `{"code":"method_forbidden"}`)
			s.tap.want(t, "")
		})
	}
}

func TestMisspeltMethodIsRefusedAtStart(t *testing.T) {
	_, err := config.Load(settings{"SCOPEGATE_GATEWAY": "praisonai", "GATEWAY_AUTH_TOKEN": Secret, "SCOPEGATE_TOKENS": withTerms(asGuest + "methods: [messages]")})
	if err == nil || !strings.Contains(err.Error(), "did you mean message?") {
		t.Errorf("got %v, want the right name", err)
	}
}

func TestOnlyTheOwnerAndPairersManageGuests(t *testing.T) {
	s := start(t, withTerms(asGuest+"label: Ana"), nil)
	s.tap.take()

	s.local(t).do(rpc+"guest.pause", aboutAna).want(http.StatusUnauthorized, `{}`)
	s.remote(t).bearing("a guess").do(rpc+"guest.pause", aboutAna).want(http.StatusUnauthorized, `{}`)
	s.as(t, "operator").do(rpc+"guest.pause", aboutAna).wantMissing("pairing")
	s.as(t, "guest").do(rpc+"guest.list", "").want(http.StatusForbidden, `{}`)
	admin := s.as(t, "admin")
	for _, route := range []string{rpc + "invite.create", rpc + "chat.send", rpc + "guest.nap", "GET /_scopegate/rpc/guest.list"} {
		admin.do(route, "").want(http.StatusBadRequest, `{"code":"method_unknown"}`)
	}
	admin.do(rpc+"guest.pause", `["ana"]`).want(http.StatusBadRequest, `{}`)
	admin.do(rpc+"guest.remove", aboutAna).want(http.StatusBadRequest, `{"code":"guest_in_file"}`)
	s.tap.want(t, "")

	s.as(t, "ana").say("beta", "hi")
}

func TestStateThatCannotBeWrittenDoesNotStopAStart(t *testing.T) {
	file := filepath.Join(t.TempDir(), "file")
	must(t, os.WriteFile(file, nil, 0o600))
	s := start(t, withTerms(asGuest+"label: Ana"), settings{"SCOPEGATE_STATE_DIR": file})

	paused := s.as(t, "admin").do(rpc+"guest.pause", aboutAna).want(http.StatusOK, `{"status":"paused"}`)

	if !strings.Contains(string(paused.Get("warnings")), "until it restarts") {
		t.Errorf("no warning in %s", paused)
	}
}
