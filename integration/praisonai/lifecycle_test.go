package praisonai

import (
	"context"
	"net/http"
	"net/http/httptest"
	"sync"
	"testing"

	"github.com/coder/websocket"
)

func TestWrongSecretKeepsScopegateUnready(t *testing.T) {
	s := launch(t, listForm(grants), settings{"GATEWAY_AUTH_TOKEN": "not-the-gateways-secret"})
	s.awaitLine(`{"msg":"not ready"}`)
	localCaller(t, s.ops).do("GET /readyz", "").want(http.StatusServiceUnavailable, `{}`)
	s.as(t, "admin").do("GET /info", "").want(http.StatusServiceUnavailable, `{"code":"gateway_refused"}`)
	s.as(t, "admin").connect().wantRejection(`{"next_step":"wait_then_retry"}`, websocket.StatusTryAgainLater)
	s.tap.want(t, "")
	wantEveryScope(t, s.remote(t).querying("token="+Secret))
}

func TestNobodyReachesAnUnguardedGateway(t *testing.T) {
	unguarded := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.UserAgent() == userAgent {
			t.Errorf("%s reached the gateway", r.URL)
		}
		_, _ = w.Write([]byte(`{"agents":[]}`))
	}))
	t.Cleanup(unguarded.Close)
	s := launch(t, listForm(grants), settings{"SCOPEGATE_UPSTREAM": "ws://" + unguarded.Listener.Addr().String()})
	s.awaitLine(`{"msg":"not ready"}`)
	for _, c := range []*caller{s.remote(t), s.as(t, "viewer")} {
		c.do("GET /info", "").want(http.StatusServiceUnavailable, `{"code":"gateway_unguarded"}`)
	}
}

// holdTurn starts a turn with beta, and keeps its answer back until release.
func (s *sidecar) holdTurn(ws *socket) (release func()) {
	s.tap.answers.Lock()
	release = sync.OnceFunc(s.tap.answers.Unlock)
	context.AfterFunc(s.t.Context(), release)
	ws.bind("hello", "beta", "")
	ws.send(`{"content":"hi"}`)
	ws.until(`{"type":"stream_end"}`)
	return release
}

func TestShutdownLetsATurnFinish(t *testing.T) {
	s := start(t, listForm(grants), nil)
	busy, idle := s.as(t, "guest").connect(), s.as(t, "viewer").connect()
	release := s.holdTurn(busy)

	s.stop()
	idle.wantClose(websocket.StatusServiceRestart)
	busy.exchange(`{"content":"more"}`, `{"type":"error","code":"shutting_down"}`)
	release()
	busy.until(`{"status":"final","content":"beta echoes hi"}`)
	busy.wantClose(websocket.StatusServiceRestart)
}

func TestLimitOnTurns(t *testing.T) {
	s := start(t, listForm(grants), settings{"SCOPEGATE_MAX_CALLS": "1"})
	ws := s.as(t, "guest").connect()
	release := s.holdTurn(ws)

	ws.exchange(`{"content":"more"}`, `{"type":"error","code":"too_many_calls"}`)

	release()
	ws.until(`{"status":"final"}`)
	ws.drain()
	ws.chat("more")
}
