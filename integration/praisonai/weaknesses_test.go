package praisonai

import (
	"crypto/rand"
	"net/http"
	"testing"
)

// These tests go straight to the gateway. Without its weaknesses, the others
// would pass whatever scopegate did.

func TestGatewayAdmitsLocalCallersWithoutAToken(t *testing.T) {
	local := localCaller(t, startGateway(t))
	local.do("GET /info", "").want(http.StatusOK, `{"agents":["alpha","beta"]}`)
	local.with("Forwarded", "for=192.0.2.7").do("GET /info", "").want(http.StatusOK, `{}`)

	forwarded := local.with("X-Forwarded-For", "192.0.2.7")
	forwarded.do("GET /info", "").want(http.StatusUnauthorized, `{"error":"Authentication required. Please use your magic link."}`)
	forwarded.bearing(token("admin")).do("GET /info", "").want(http.StatusForbidden, `{"error":"Invalid authentication token"}`)
}

func TestGatewayIgnoresABearerOnItsSocket(t *testing.T) {
	localCaller(t, startGateway(t)).bearing(Secret).connect().wantRejection(authRequired, 4003)
}

func TestGatewayLetsJoinResumeAnySession(t *testing.T) {
	owner := localCaller(t, startGateway(t)).querying("token=" + Secret)
	first, second := owner.connect(), owner.connect()
	id := first.bind("hello", "alpha", "")
	equal(t, "a turn", types(first.chat("private words")), "response token_stream stream_end response")

	second.exchange(`{"type":"hello","agent_id":"beta","session_id":"`+id+`"}`, `{"type":"hello_error","code":"auth_unauthorized"}`)
	second.exchange(`{"type":"join","agent_id":"beta","session_id":"`+id+`","since":0}`, `{"type":"joined","agent_id":"beta"}`)
	equal(t, "alpha's history is replayed", mentions(second.drain(), "alpha echoes private words"), true)
}

func TestGatewayRunsItsFirstAgentForAnUnknownOne(t *testing.T) {
	local := localCaller(t, startGateway(t))
	equal(t, "answer", local.say("gamma", "hi"), "alpha echoes hi")
	equal(t, "answer", local.say("Beta", "hi"), "alpha echoes hi")
}

func TestGatewayKeysHTTPSessionsByTokenOrHeader(t *testing.T) {
	owner, name := localCaller(t, startGateway(t)).bearing(Secret), rand.Text()
	owner.say("alpha", "hi")
	owner.with("X-Session-Id", name).say("alpha", "hi")

	// hello refuses a session only if it exists, and is another agent's.
	s := owner.querying("token=" + Secret).connect()
	for _, key := range []string{"token:" + Secret[:16], name} {
		s.exchange(`{"type":"hello","agent_id":"beta","session_id":"api:`+key+`:alpha"}`, `{"code":"auth_unauthorized"}`)
	}
}
