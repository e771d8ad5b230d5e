package praisonai

import (
	"maps"
	"net/http"
	"strings"
	"testing"

	"github.com/coder/websocket"
)

const (
	authRequired = `{"code":"auth_required","message":"Authentication required","next_step":"reauthenticate","next":"reauthenticate"}`
	invalidToken = `{"error":"Invalid authentication token"}`
	pauseRoute   = "POST /api/channels/telegram/pause"
)

func TestSecretTakesTheTokensPlace(t *testing.T) {
	s := start(t, listForm(grants), nil)
	viewer := s.remote(t).querying("a=1&token="+token("viewer")+"&b=2").with("Cookie", "praisonai_session=login")
	viewer.do("GET /info", "").want(http.StatusOK, `{}`)
	s.tap.want(t, "GET /info?a=1&b=2")
	equal(t, "Authorization", s.tap.lastHeader("Authorization"), "Bearer "+Secret)
	equal(t, "Cookie", s.tap.lastHeader("Cookie"), "")

	viewer.do("GET /health", "").want(http.StatusOK, `{}`)
	equal(t, "Authorization on a public route", s.tap.lastHeader("Authorization"), "")
}

func TestStrangersGetNoSecretAndNoLocalTrust(t *testing.T) {
	s := start(t, listForm(grants), nil)
	for _, c := range []*caller{
		s.remote(t),
		s.local(t),
		s.local(t).with("X-Forwarded-For", "127.0.0.1"),
		s.local(t).with("Connection", "X-Forwarded-For, X-Forwarded-Host"),
	} {
		c.do(pauseRoute, "").want(http.StatusUnauthorized, `{}`)
		equal(t, "Authorization", s.tap.lastHeader("Authorization"), "")
		c.bearing("wrong").do(pauseRoute, "").want(http.StatusForbidden, invalidToken)
		c.do("GET /health", "").want(http.StatusOK, `{"status":"healthy"}`)
		c.connect().wantRejection(authRequired, 4003)
		c.querying("token=wrong").connect().wantRejection(authRequired, 4003)
	}
	equal(t, "the secret was sent", strings.Contains(s.tap.take(), Secret), false)
}

func TestWhoeverTheGatewayAdmitsHasEveryScope(t *testing.T) {
	for name, setUp := range map[string]struct {
		yaml string
		env  settings
	}{
		"with tokens":         {listForm(grants), nil},
		"no tokens":           {listForm(nil), nil},
		"no file, no secret":  {"", settings{"SCOPEGATE_TOKENS_FILE": "", "GATEWAY_AUTH_TOKEN": ""}},
		"nothing is enforced": {listForm(nil), settings{"SCOPEGATE_ENFORCE": "false"}},
	} {
		t.Run(name, func(t *testing.T) {
			s := start(t, setUp.yaml, setUp.env)
			wantEveryScope(t, s.remote(t).querying("token="+Secret))
			s.local(t).do("GET /info", "").want(http.StatusUnauthorized, `{}`)
			s.local(t).connect().wantRejection(authRequired, 4003)
		})
	}
}

func wantEveryScope(t *testing.T, c *caller) {
	t.Helper()
	for _, route := range []string{pauseRoute, "GET /api/approval/allow-list", "GET /metrics"} {
		c.do(route, "").want(http.StatusOK, `{}`)
	}
	equal(t, "answer", c.say("beta", "hi"), "beta echoes hi")
	ws := c.connect()
	ws.bind("hello", "alpha", "")
	equal(t, "frames", types(ws.chat("broadcast approval_request")), "response approval_request token_stream stream_end response")
}

func TestLoopbackBypass(t *testing.T) {
	s := start(t, listForm(grants), settings{"ALLOW_LOOPBACK_BYPASS": "true"})
	if warning := s.line(`{"level":"WARN"}`); !strings.HasPrefix(warning.Get("msg").Text(), "ALLOW_LOOPBACK_BYPASS=true") {
		t.Errorf("no warning in:\n%s", s.log())
	}
	wantEveryScope(t, s.local(t))
	s.awaitLine(`{"event":"connect","caller":"loopback"}`)

	for _, notLocal := range []*caller{
		s.remote(t),
		s.local(t).with("Forwarded", "for=192.0.2.7"),
		s.local(t).with("Origin", "https://elsewhere.example"),
		s.local(t).with("Host", "rebound.example"),
	} {
		notLocal.do(pauseRoute, "").want(http.StatusUnauthorized, `{}`)
	}
	s.remote(t).connect().wantRejection(authRequired, 4003)
	s.as(t, "viewer").do(pauseRoute, "").wantMissing("admin")

	distrustful := start(t, listForm(grants), settings{"ALLOW_LOOPBACK_BYPASS": "true", "SCOPEGATE_LOCAL_TRUST": "false"})
	distrustful.local(t).do(pauseRoute, "").want(http.StatusUnauthorized, `{}`)
}

func TestPlaintextRule(t *testing.T) {
	for _, tc := range []struct {
		from, flag string
		allowed    bool
	}{
		{"192.168.1.5", "0", false},
		{"192.168.1.5", "1", true},
		{"203.0.113.5", "1", false},
	} {
		s := start(t, listForm(grants), settings{"OPENCLAW_ALLOW_PLAINTEXT_PRIVATE_WS": tc.flag})
		anonymous := s.local(t).with("X-Forwarded-For", tc.from)
		admin := anonymous.bearing(token("admin"))
		refused := []answer{anonymous.do("GET /health", "")}
		if !tc.allowed {
			refused = append(refused, admin.do("GET /info", ""), admin.with("Connection", "Upgrade").with("Upgrade", "websocket").do("GET /ws", ""))
		}
		for _, got := range refused {
			if got.status != http.StatusForbidden || !strings.HasPrefix(string(got.body), "SECURITY ERROR") {
				t.Errorf("%+v: %s: got %d %s, want a SECURITY ERROR", tc, got.route, got.status, got.body)
			}
		}
		s.tap.want(t, "")
		if tc.allowed {
			wantEveryScope(t, admin)
			equal(t, "X-Forwarded-For", s.tap.lastHeader("X-Forwarded-For"), tc.from)
		}
	}
}

func TestForeignPageCannotUseAToken(t *testing.T) {
	s := start(t, listForm(grants), settings{"SCOPEGATE_ALLOWED_ORIGINS": "https://app.example"})
	foreign := s.as(t, "admin").with("Origin", "https://elsewhere.example")
	foreign.do("GET /info", "").want(http.StatusForbidden, `{}`)
	foreign.connect().wantRejection(`{"code":"origin_not_allowed","next_step":"do_not_retry"}`, 4003)
	s.tap.want(t, "")
	wantEveryScope(t, foreign.with("Origin", "https://app.example"))
}

func TestPassthroughCanBeKeptLocal(t *testing.T) {
	s := start(t, listForm(grants), settings{"SCOPEGATE_PASSTHROUGH": "false"})
	remote := s.remote(t).querying("token=" + Secret)
	remote.do("GET /info", "").want(http.StatusForbidden, `{"code":"passthrough_disabled"}`)
	remote.connect().wantRejection(`{"code":"auth_unauthorized"}`, 4003)
	s.tap.want(t, "")
	wantEveryScope(t, s.local(t).querying("token="+Secret))
}

func TestGuessingIsThrottled(t *testing.T) {
	s := start(t, listForm(grants), settings{"SCOPEGATE_MAX_FAILURES": "2"})
	guesser := s.remote(t)
	guesser.bearing("wrong").do("GET /info", "").want(http.StatusForbidden, invalidToken)
	guesser.querying("token=wrong").connect().wantRejection(authRequired, 4003)
	s.tap.take()

	lucky := guesser.bearing(token("admin"))
	lucky.do("GET /info", "").want(http.StatusTooManyRequests, `{}`)
	lucky.connect().wantRejection(`{"code":"rate_limited","next_step":"wait_then_retry"}`, websocket.StatusTryAgainLater)
	s.tap.want(t, "")
	s.as(t, "admin").do("GET /info", "").want(http.StatusOK, `{}`)
}

func TestDroppedTokenLosesItsSocket(t *testing.T) {
	s := start(t, listForm(grants), nil)
	dropped, kept := s.as(t, "operator").connect(), s.as(t, "guest").connect()
	rest := maps.Clone(grants)
	delete(rest, "operator")
	s.writeTokens(listForm(rest))

	dropped.wantClose(websocket.StatusPolicyViolation)
	s.awaitLine(`{"event":"revocation","subject":"token:operator"}`)
	kept.bind("hello", "beta", "")
}
