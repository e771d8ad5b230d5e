// Package openclaw is the adapter for an OpenClaw gateway.
//
// There are two ways in, and the credential in the connect request decides
// (handshake.go). The gateway's own credentials pass through: the handshake is
// relayed byte for byte, and the gateway's hello says what the caller may do.
// scopegate's credentials end here: the caller gets a connection of its own to
// the gateway, which holds only the caller's scopes (backend.go). Either way,
// each frame after that is put to the method map (conversation.go).
package openclaw

import (
	"net/http"
	"strings"
	"sync/atomic"

	"scopegate/frames"
	"scopegate/methodmap"
	"scopegate/proxy/gate"
)

// Protocol implements [gate.Protocol].
type Protocol struct {
	*gate.Gate
	backend  *backend
	runs     *methodmap.Runs
	known    atomic.Pointer[known]
	audience audience
}

// New returns the adapter for a gate.
func New(g *gate.Gate) *Protocol {
	p := &Protocol{Gate: g, backend: newBackend(g), runs: methodmap.NewRuns()}
	p.known.Store(&known{})
	return p
}

// otherSockets are the paths on which a gateway upgrades to something else than
// its RPC socket. Every other path is that socket.
var otherSockets = []string{"/__openclaw__/", "/voiceclaw/", "/desktop/", "/node-desktop/", "/node-portal/", "/plugins/"}

// Serve implements [gate.Protocol].
func (p *Protocol) Serve(v *gate.Visit) {
	if isRPCSocket(v.R) {
		v.TakeOurs() // only the credential in connect counts, and no other may travel on
		v.Handshake(func() { p.handshake(v) })
		return
	}
	p.serveHTTP(v)
}

func isRPCSocket(r *http.Request) bool {
	for _, prefix := range otherSockets {
		if strings.HasPrefix(r.URL.Path, prefix) && r.URL.Path != prefix {
			return false
		}
	}
	return strings.EqualFold(r.Header.Get("Upgrade"), "websocket")
}

// WriteError implements [gate.Protocol]. The shape is the gateway's and OpenAI's.
func (*Protocol) WriteError(w http.ResponseWriter, status int, e *frames.Error) {
	kind := map[int]string{
		http.StatusBadRequest: "invalid_request_error", http.StatusRequestEntityTooLarge: "invalid_request_error",
		http.StatusUnauthorized: "unauthorized", http.StatusForbidden: "forbidden", http.StatusTooManyRequests: "rate_limited",
	}[status]
	if kind == "" {
		kind = "unavailable"
	}
	body := frames.Object().With("ok", frames.Bool(false)).
		With("error", frames.Object().WithText("message", e.Message).WithText("type", kind).WithText("code", e.Reason()))
	if status == http.StatusForbidden && e.Details.MissingScope != "" {
		body = body.WithText("required_scope", e.Details.MissingScope)
	}
	gate.WriteJSON(w, status, body)
}
