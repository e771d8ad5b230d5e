package praisonai

import (
	"net/http"
	"strings"
	"testing"
)

func TestAuditAndMetrics(t *testing.T) {
	s := start(t, listForm(grants), nil)
	guest := s.as(t, "guest").with("X-Forwarded-For", "203.0.113.9")
	ws := guest.connect()
	ws.bind("hello", "beta", "")
	ws.chat("private words")
	ws.exchange(`{"type":"join","agent_id":"private words"}`, agentForbidden)
	ws.exchange(`{"type":"private words"}`, `{"required_scope":"admin"}`)
	guest.say("beta", "private words")
	guest.do("POST /api/channels/private/pause", "").wantMissing("admin")

	for _, members := range []string{
		`"event":"connect","role":"collaborator"`,
		`"event":"call","method":"message","agent":"beta"`,
		`"event":"refusal","method":"join","reason":"AGENT_FORBIDDEN"`,
		`"event":"refusal","method":"unlisted","reason":"MISSING_SCOPE"`,
		`"event":"call","method":"POST /v1/responses","agent":"beta"`,
		`"event":"refusal","method":"POST /api/channels/{name}/pause","missing":["operator.admin"]`,
	} {
		s.awaitLine(`{"msg":"audit","caller":"token:guest","address":"203.0.113.9",` + members + `}`)
	}
	equal(t, "the log holds a caller's text", strings.Contains(s.log(), "private words"), false)
	s.wantMetrics(
		`scopegate_connects_total{role="collaborator"} 1`,
		`scopegate_calls_total{kind="mutating"} 2`,
		`scopegate_refusals_total{reason="AGENT_FORBIDDEN"} 1`,
		`scopegate_refusals_total{reason="MISSING_SCOPE"} 2`,
		`scopegate_ready 1`,
	)
}

func TestOnlyAdmittedCallersAreAuditedAsConnected(t *testing.T) {
	s := start(t, listForm(grants), nil)
	s.remote(t).querying("token=wrong").connect().wantRejection(authRequired, 4003)
	s.awaitLine(`{"event":"refusal","caller":"anonymous","method":"connect","reason":"GATEWAY_REJECTED"}`)
	equal(t, "connect line", string(s.line(`{"event":"connect"}`)), "")

	owner := s.remote(t).querying("token=" + Secret)
	owner.do("GET /info", "").want(http.StatusOK, `{}`)
	equal(t, "frames before the first request", types(owner.connect().drain()), "")
	s.awaitLine(`{"event":"connect","caller":"gateway"}`)
	s.wantMetrics(`scopegate_connects_total{role="operator"} 1`)
}

func TestAuditNamesTheAgentOfAnUnconfinedCaller(t *testing.T) {
	s := start(t, listForm(grants), nil)
	ws := s.as(t, "operator").connect()
	ws.bind("hello", "beta", "")
	ws.chat("hi")
	s.as(t, "operator").say("beta", "hi")

	for _, method := range []string{"message", "POST /v1/responses"} {
		s.awaitLine(`{"event":"call","caller":"token:operator","method":"` + method + `","agent":"beta"}`)
	}
}

func TestEscapedSocketPathIsNoTunnel(t *testing.T) {
	s := start(t, listForm(grants), nil)
	s.remote(t).querying("token=" + Secret).connectAt("/w%73").drain()
	s.awaitLine(`{"event":"connect","caller":"gateway"}`)
}
