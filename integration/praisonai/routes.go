package praisonai

import (
	"cmp"
	"crypto/rand"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
)

// A request has the members of every route's body.
type request struct {
	*http.Request `json:"-"`

	Model    string    `json:"model"`
	Input    string    `json:"input"`
	Stream   bool      `json:"stream"`
	Messages []content `json:"messages"`

	ID     int    `json:"id"`
	Method string `json:"method"`
	Params struct {
		Name      string `json:"name"`
		Arguments struct {
			Message string `json:"message"`
		} `json:"arguments"`
	} `json:"params"`

	RequestID    string `json:"request_id"`
	Approved     bool   `json:"approved"`
	AllowAlways  bool   `json:"allow_always"`
	ScopeToAgent bool   `json:"scope_to_agent"`
	Tool         string `json:"tool_name"`
	Agent        string `json:"agent_id"`
}

type content struct {
	Content string `json:"content"`
}

// A route returns a status and an object, or a string that is sent as it is.
type route func(request) (status int, body any)

func always(status int, body any) route { return func(request) (int, any) { return status, body } }

func failure(message string) object { return object{"error": message} }

func (g *Gateway) routes() http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /ws", g.serveSocket)
	for pattern, open := range map[string]route{
		"GET /health": func(request) (int, any) { return http.StatusOK, g.health() },
		"GET /ready":  always(http.StatusOK, object{"ready": true}),
		"GET /live":   always(http.StatusOK, object{"alive": true}),
		"GET /{$}":    always(http.StatusUnauthorized, failure("Authentication required")),
	} {
		mux.Handle(pattern, g.serve(open))
	}
	noChannel := always(http.StatusOK, object{"success": false})
	for pattern, private := range map[string]route{
		"GET /info":                           g.info,
		"GET /metrics":                        always(http.StatusOK, "active_sessions 0\n"),
		"POST /api/channels/{name}/pause":     noChannel,
		"POST /api/channels/{name}/resume":    noChannel,
		"POST /api/channels/{name}/reconnect": noChannel,
		"GET /api/approval/pending":           g.listPending,
		"POST /api/approval/resolve":          g.resolve,
		"GET /api/approval/allow-list":        g.listGrants,
		"POST /api/approval/allow-list":       g.addGrant,
		"DELETE /api/approval/allow-list":     g.removeGrant,
		"GET /api/pairing/pending":            always(http.StatusOK, object{"pending": []object{}}),
		"POST /api/pairing/approve":           always(http.StatusNotFound, failure("Invalid or expired code")),
		"POST /api/pairing/revoke":            always(http.StatusNotFound, failure("Channel not found or not paired")),
		"GET /v1/models":                      always(http.StatusOK, object{"object": "list", "data": agentRows("id")}),
		"POST /v1/chat/completions":           g.complete,
		"POST /v1/responses":                  g.respond,
		"POST /mcp":                           g.mcp,
	} {
		mux.Handle(pattern, g.serve(withLogin(private)))
	}
	return mux
}

func (g *Gateway) serve(answer route) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		status, body := http.StatusBadRequest, any(failure("Invalid JSON"))
		in := request{Request: r, ScopeToAgent: true}
		if data, _ := io.ReadAll(r.Body); len(data) == 0 || decode(data, &in) == nil {
			g.locked(func() { status, body = answer(in) })
		}
		text, raw := body.(string)
		if !raw {
			w.Header().Set("Content-Type", "application/json")
			text = string(encode(body))
		}
		w.WriteHeader(status)
		_, _ = io.WriteString(w, text)
	}
}

// looksLocal reports whether the gateway lets a request in without a token. The
// stand-in listens on loopback, so the headers alone decide.
func looksLocal(h http.Header) bool {
	return h.Get("X-Forwarded-For")+h.Get("Via")+h.Get("X-Real-Ip")+h.Get("X-Forwarded-Host") == ""
}

func withLogin(next route) route {
	return func(r request) (int, any) {
		token, bearer := strings.CutPrefix(r.Header.Get("Authorization"), "Bearer ")
		if !bearer {
			token = r.URL.Query().Get("token")
		}
		switch {
		case token == Secret || looksLocal(r.Header):
			return next(r)
		case token == "":
			return http.StatusUnauthorized, failure("Authentication required. Please use your magic link.")
		default:
			return http.StatusForbidden, failure("Invalid authentication token")
		}
	}
}

func (g *Gateway) info(request) (int, any) {
	return http.StatusOK, object{
		"name": "PraisonAI Gateway", "version": "1.0.0", "agents": agents,
		"sessions": len(g.sessions), "clients": len(g.clients), "api": object{"openai": true, "mcp": true},
	}
}

func agentRows(member string) (rows []object) {
	for _, agent := range agents {
		rows = append(rows, object{member: agent})
	}
	return rows
}

// dispatch runs the named agent or else the first, in a session that is keyed by
// the start of the token unless a header names one.
func (g *Gateway) dispatch(r request, agent, text string) (ran, answer string) {
	if !slices.Contains(agents, agent) {
		agent = agents[0]
	}
	key := "anon:" + rand.Text()
	if token, ok := strings.CutPrefix(r.Header.Get("Authorization"), "Bearer "); ok {
		key = fmt.Sprintf("token:%.16s", token)
	}
	g.session("api:"+cmp.Or(r.Header.Get("Openai-Session"), r.Header.Get("X-Session-Id"), key)+":"+agent, agent, nil)
	return agent, g.run(agent, text)
}

func (g *Gateway) complete(r request) (int, any) {
	var last content
	if n := len(r.Messages); n > 0 {
		last = r.Messages[n-1]
	}
	agent, answer := g.dispatch(r, r.Model, last.Content)
	if r.Stream {
		chunk := object{"object": "chat.completion.chunk", "model": agent, "choices": []object{{"delta": content{answer}}}}
		return http.StatusOK, fmt.Sprintf("data: %s\n\ndata: [DONE]\n\n", encode(chunk))
	}
	return http.StatusOK, object{"object": "chat.completion", "model": agent, "choices": []object{{"message": content{answer}}}}
}

func (g *Gateway) respond(r request) (int, any) {
	agent, answer := g.dispatch(r, r.Model, r.Input)
	return http.StatusOK, object{"object": "response", "model": agent, "output_text": answer}
}

func (g *Gateway) mcp(r request) (int, any) {
	reply := object{"jsonrpc": "2.0", "id": r.ID}
	switch r.Method {
	case "initialize":
		reply["result"] = object{"protocolVersion": "2024-11-05"}
	case "notifications/initialized", "ping":
		reply["result"] = object{}
	case "tools/list":
		reply["result"] = object{"tools": agentRows("name")}
	case "tools/call":
		_, answer := g.dispatch(r, r.Params.Name, r.Params.Arguments.Message)
		reply["result"] = object{"content": []object{{"type": "text", "text": answer}}, "isError": false}
	default:
		reply["error"] = object{"code": -32601, "message": "Method not found: " + r.Method}
	}
	return http.StatusOK, reply
}
