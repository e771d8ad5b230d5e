package standin

import (
	"cmp"
	"io"
	"net/http"
	"strings"

	"scopegate/integration/gateway"
)

// front sees every request first. An upgrade on any path is the RPC socket.
func (g *Gateway) front(routes http.Handler) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		g.tasks.Add(1)
		defer g.tasks.Done()
		if !g.options.NoRecording {
			g.locked(func() { g.httpRequests.add(HTTPRequest{r.Method, r.RequestURI, r.Host, r.Header.Clone()}) })
		}
		from, ok := g.locate(r)
		switch {
		case !ok:
			writeError(w, http.StatusForbidden, "proxy_attribution_required", "Proxy client attribution is required. Configure gateway.trustedProxies.")
		case strings.EqualFold(r.Header.Get("Upgrade"), "websocket"):
			g.serveSocket(w, r, from)
		default:
			routes.ServeHTTP(w, r)
		}
	}
}

func (g *Gateway) routes() http.Handler {
	mux, base := http.NewServeMux(), g.options.BasePath
	open := func(handler http.HandlerFunc, patterns ...string) {
		for _, pattern := range patterns {
			mux.HandleFunc(pattern, handler)
		}
	}
	guarded := func(handler http.HandlerFunc, patterns ...string) { open(g.requireSecret(handler), patterns...) }

	open(serveJSON(object{"ok": true, "status": "live"}), "GET /health", "GET /healthz")
	open(serveJSON(object{"ready": true, "failing": []string{}}), "GET /ready", "GET /readyz")
	open(serveControlUI, "GET "+base+"/")
	guarded(serveJSON(object{
		"basePath": base, "assistantName": "Assistant", "assistantAvatar": "A",
		"assistantAgentId": gateway.Main, "serverVersion": g.options.Release,
	}), "GET "+base+"/control-ui-config.json", "GET "+base+"/__openclaw/control-ui-config.json")
	guarded(serveAvatar, "GET "+base+"/avatar/{agent}")
	guarded(g.serveSource, "GET "+base+"/__openclaw__/assistant-media")
	guarded(g.serveCopy, "GET "+copyRoute+"{key}/{id}/{variant}")
	guarded(g.serveModels, "GET /v1/models")
	guarded(g.serveCompletion, "POST /v1/chat/completions")
	guarded(g.serveTool, "POST /tools/invoke")
	guarded(g.serveHistory, "GET /sessions/{key}/history")
	return mux
}

// requireSecret admits the owner, whatever x-openclaw-scopes says.
func (g *Gateway) requireSecret(next http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if _, secret := g.secret(); secret != "" && r.Header.Get("Authorization") != "Bearer "+secret {
			writeError(w, http.StatusUnauthorized, "unauthorized", "Unauthorized")
			return
		}
		next(w, r)
	}
}

func serveControlUI(w http.ResponseWriter, _ *http.Request) {
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.Header().Set("Content-Security-Policy", "default-src 'self'; frame-ancestors 'none'; script-src 'self'")
	_, _ = io.WriteString(w, "<!doctype html><title>OpenClaw Control</title><p>The stand-in gateway has no Control UI.\n")
}

// serveAvatar answers for agents that have no picture.
func serveAvatar(w http.ResponseWriter, r *http.Request) {
	if r.URL.Query().Get("meta") != "1" {
		http.Error(w, "Not Found", http.StatusNotFound)
		return
	}
	writeJSON(w, http.StatusOK, encode(object{"avatarUrl": nil}))
}

func (g *Gateway) serveTool(w http.ResponseWriter, r *http.Request) {
	var body params
	if !readJSON(w, r, &body) {
		return
	}
	tool := cmp.Or(body.text("tool"), body.text("name"))
	g.serveFound(w, "Tool not available: "+tool, func() (object, bool) {
		output, ok := g.invoke(tool)
		return object{"ok": true, "result": output}, ok
	})
}

func (g *Gateway) serveHistory(w http.ResponseWriter, r *http.Request) {
	t, _ := g.resolve(r.PathValue("key"), "")
	g.serveFound(w, "Session not found: "+r.PathValue("key"), func() (object, bool) {
		s := g.sessions[t]
		return object{"sessionKey": t.key, "items": s.messages(0), "messages": s.messages(0), "hasMore": false}, s != nil
	})
}

// serveFound answers with what look finds under the lock, or else with 404.
func (g *Gateway) serveFound(w http.ResponseWriter, missing string, look func() (object, bool)) {
	status, body := http.StatusNotFound, encode(object{"ok": false, "error": object{"type": "not_found", "message": missing}})
	g.locked(func() {
		if found, ok := look(); ok {
			status, body = http.StatusOK, encode(found)
		}
	})
	writeJSON(w, status, body)
}

func readJSON(w http.ResponseWriter, r *http.Request, into any) bool {
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxPayload))
	if err == nil {
		err = decode(body, into)
	}
	if err != nil {
		writeError(w, http.StatusBadRequest, "invalid_request_error", err.Error())
	}
	return err == nil
}

func serveJSON(body object) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) { writeJSON(w, http.StatusOK, encode(body)) }
}

func writeJSON(w http.ResponseWriter, status int, body []byte) {
	w.Header().Set("Content-Type", "application/json; charset=utf-8")
	w.WriteHeader(status)
	_, _ = w.Write(body)
}

func writeError(w http.ResponseWriter, status int, kind, message string) {
	writeJSON(w, status, encode(object{"error": object{"message": message, "type": kind}}))
}
