package praisonai

import (
	"crypto/rand"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"scopegate/frames"
)

// The guests in these tests have beta. The gateway falls back on alpha.

const agentForbidden = `{"code":"agent_forbidden"}`

// notBeta has ways to name an agent that the gateway would not take for beta.
var notBeta = []string{`"alpha"`, `"gamma"`, `"Beta"`, `"beta "`, `"*"`, `""`, `["beta"]`, `7`}

func TestGuestChatsWithItsAgent(t *testing.T) {
	s := start(t, listForm(grants), nil)
	for _, kind := range []string{"hello", "join"} {
		ws := s.as(t, "guest").connect()
		id := ws.bind(kind, "beta", "")
		turn := ws.chat("hi")
		equal(t, "frames", types(turn), "response token_stream stream_end response")
		equal(t, "answer", turn[len(turn)-1].Get("content").Text(), "beta echoes hi")
		for _, frame := range turn {
			equal(t, "session", frame.Get("session_id").Text()+frame.Get("data", "session_id").Text(), id)
		}
	}
	joined := s.as(t, "guest").connect().exchange(`{"type":"join"}`, `{"type":"joined","agent_id":"beta","presence":[]}`)
	equal(t, "health", joined.Get("health", "status").Text(), "healthy")
	equal(t, "the rest of health", string(joined.Get("health").Without("status")), "{}")
}

func TestGuestCannotBindAnotherAgent(t *testing.T) {
	s := start(t, listForm(grants), nil)
	ws, lost := s.as(t, "guest").connect(), s.as(t, "lost").connect()
	s.tap.take()
	for _, agent := range notBeta {
		ws.exchange(`{"type":"hello","agent_id":`+agent+`}`, `{"type":"hello_error","code":"agent_not_found","next_step":"do_not_retry"}`)
		ws.exchange(`{"type":"join","agent_id":`+agent+`}`, `{"type":"error","code":"agent_forbidden"}`)
	}
	lost.exchange(`{"type":"join"}`, agentForbidden)
	ws.drain()
	lost.drain()
	s.tap.want(t, "")
}

func TestGuestResumesOnlyItsOwnSessions(t *testing.T) {
	s := start(t, listForm(grants), nil)
	for _, earlier := range []struct{ name, agent string }{{"admin", "alpha"}, {"admin", "beta"}, {"other-guest", "beta"}, {"both", "alpha"}} {
		first := s.as(t, earlier.name).connect()
		id := first.bind("hello", earlier.agent, rand.Text())
		atGateway := sentSession(s)
		first.chat("private words")

		for _, kind := range []string{"hello", "join"} {
			for _, guess := range []string{id, atGateway} {
				ws := s.as(t, "guest").connect()
				ws.bind(kind, "beta", guess)
				equal(t, fmt.Sprint("replayed by ", kind, " of ", earlier), types(ws.drain()), "")
			}
		}

		again := s.as(t, earlier.name).connect()
		equal(t, "resumed session", again.bind("hello", earlier.agent, id), id)
		equal(t, "own history is replayed", mentions(again.drain(), earlier.agent+" echoes private words"), true)
	}
}

// sentSession returns the session id in the last frame that reached the gateway.
func sentSession(s *sidecar) string {
	seen := s.tap.take()
	return frames.Value(seen[strings.LastIndexByte(seen, '\n')+1:]).Get("session_id").Text()
}

func TestGuestResumesAfterReconnecting(t *testing.T) {
	s := start(t, listForm(grants), nil)
	first := s.as(t, "guest").connect()
	id := first.bind("hello", "beta", "")
	atGateway := sentSession(s)
	first.chat("earlier")
	first.exchange(`{"type":"leave"}`, `{"type":"left","session_id":"`+id+`"}`)
	first.close()

	second := s.as(t, "guest").connect()
	second.exchange(`{"type":"hello","agent_id":"beta","session_id":"`+id+`","since":0}`, `{"resumed":true,"session_id":"`+id+`"}`)
	got := second.chat("later")
	equal(t, "history is replayed", mentions(got, "beta echoes earlier"), true)
	equal(t, "the gateway's id shows", mentions(got, atGateway), false)
}

func TestSessionIDMeansAnotherSessionForEachAgent(t *testing.T) {
	ws := start(t, listForm(grants), nil).as(t, "both").connect()
	id := rand.Text()
	for _, agent := range agents {
		ws.bind("join", agent, id)
		equal(t, agent+" answers", mentions(ws.chat("hi"), agent+" echoes hi"), true)
	}
}

func TestGuestListsOnlyItsAgents(t *testing.T) {
	s := start(t, listForm(grants), nil)
	for name, want := range map[string]string{"guest-viewer": "beta", "both": "alpha beta", "lost": "", "viewer": "alpha beta"} {
		c := s.as(t, name)
		info := c.do("GET /info", "").want(http.StatusOK, `{"name":"PraisonAI Gateway"}`)
		equal(t, name+": /info", strings.Join(info.Get("agents").Strings(), " "), want)
		equal(t, name+": gateway-wide counts", info.Get("sessions") != nil, name == "viewer")
		models := c.do("GET /v1/models", "").want(http.StatusOK, `{"object":"list"}`)
		equal(t, name+": /v1/models", column(models.Get("data"), "id"), want)
		tools := c.do("POST /mcp", `{"id":4,"method":"tools/list"}`).want(http.StatusOK, `{"jsonrpc":"2.0","id":4}`)
		equal(t, name+": /mcp", column(tools.Get("result", "tools"), "name"), want)
	}
}

// runs has the requests that run an agent, each with a place for its name.
var runs = []struct{ route, body string }{
	{"POST /v1/chat/completions", `{"model":%s,"messages":[{"role":"user","content":"hi"}]}`},
	{"POST /v1/chat/completions", `{"model":%s,"messages":[{"role":"user","content":"hi"}],"stream":true}`},
	{"POST /v1/responses", `{"model":%s,"input":"hi"}`},
	{"POST /mcp", `{"id":1,"method":"tools/call","params":{"name":%s,"arguments":{"message":"hi"}}}`},
}

func TestGuestRunsOnlyItsAgentOverHTTP(t *testing.T) {
	s := start(t, listForm(grants), nil)
	guest := s.as(t, "guest")
	for _, r := range runs {
		for _, agent := range []string{`"beta"`, `null`} {
			if got := guest.do(r.route, fmt.Sprintf(r.body, agent)); !strings.Contains(string(got.body), "beta echoes hi") {
				t.Errorf("%s with %s: got %d %s, want beta's answer", r.route, agent, got.status, got.body)
			}
			s.tap.want(t, r.route)
		}
		for _, agent := range notBeta {
			guest.do(r.route, fmt.Sprintf(r.body, agent)).want(http.StatusForbidden, agentForbidden)
		}
		for _, agent := range []string{`"gamma"`, `null`} { // granted, but the gateway has no such agent
			s.as(t, "lost").do(r.route, fmt.Sprintf(r.body, agent)).want(http.StatusForbidden, agentForbidden)
		}
		guest.do(r.route, fmt.Sprintf(r.body, `"beta","model":"alpha","name":"alpha"`)).want(http.StatusBadRequest, `{}`)
		s.as(t, "guest-viewer").do(r.route, fmt.Sprintf(r.body, `"beta"`)).wantMissing("write")
		s.tap.want(t, "")
	}
}

func TestCallersShareNoHTTPSession(t *testing.T) {
	s := start(t, listForm(grants), nil)
	keyOf := func(c *caller) string {
		t.Helper()
		c.say("beta", "hi")
		equal(t, "X-Session-Id", s.tap.lastHeader("X-Session-Id"), "")
		return s.tap.lastHeader("Openai-Session")
	}
	taken := map[string]string{"": "everyone who names no session"}
	claim := func(who, key string) {
		t.Helper()
		if other, shared := taken[key]; shared {
			t.Errorf("%s shares a session with %s", who, other)
		}
		taken[key] = who
	}
	for _, name := range []string{"guest", "other-guest", "operator", "admin"} {
		c := s.as(t, name)
		plain, named := keyOf(c), keyOf(c.with("OpenAI-Session", "work"))
		claim(name, plain)
		claim(name+" at work", named)
		claim("a guest that knows the key of "+name, keyOf(s.as(t, "both").with("OpenAI-Session", plain)))
		equal(t, "the next request's session", keyOf(c.with("Connection", "OpenAI-Session")), plain)
		equal(t, "the session by the other header", keyOf(c.with("X-Session-Id", "work")), named)
	}
}
