package standin

import (
	"fmt"
	"net/http"
	"slices"

	"github.com/coder/websocket"
	"github.com/go-json-experiment/json/jsontext"

	"scopegate/integration/gateway"
)

// A Request is a frame that the gateway received, whether or not it was valid.
type Request struct {
	Raw    []byte
	ID     string
	Method string
	Params jsontext.Value
	ConnID string   // the connection's server.connId
	Scopes []string // the connection's scopes; none before the hello
}

// An HTTPRequest is a request that the gateway received, upgrades included.
type HTTPRequest struct {
	Method string
	URI    string // as it was spelled on the wire
	Host   string
	Header http.Header
}

// A Call is a request on its way to being answered. Its methods never block,
// and may be called later, from any goroutine, and more than once.
type Call struct {
	Request
	conn   *conn
	params params
}

// Answer sends a successful response. A [jsontext.Value] is sent as JSON.
func (c *Call) Answer(payload any) {
	c.Send(encode(response{Type: "res", ID: c.ID, OK: true, Payload: payload}))
}

// Fail sends an error response.
func (c *Call) Fail(code, message string) { c.refuse(&refusal{Code: code, Message: message}) }

// Send sends any text as one frame to the caller.
func (c *Call) Send(frame []byte) { c.conn.enqueue(outgoing{text: frame}) }

func (c *Call) refuse(r *refusal) { c.Send(encode(response{Type: "res", ID: c.ID, Error: r})) }

// A Handler serves one method. The caller's next frame is not read until it
// returns, so one that wants to answer later keeps the Call and returns.
type Handler func(*Call)

// Handle replaces the handler of a method, or restores it if h is nil. The
// method's scope is still checked. A new method is open to every operator.
func (g *Gateway) Handle(method string, h Handler) {
	g.locked(func() { g.overrides[method] = h })
}

// Broadcast sends an event to the connections whose scopes and subscriptions
// admit it. Unlike the real gateway, it sends an event that has no guard to
// everyone, which is how a test plays a newer release.
func (g *Gateway) Broadcast(event string, payload any) {
	g.locked(func() { g.emit(event, payload) })
}

// SkipSeq leaves a gap before the next event on every connection.
func (g *Gateway) SkipSeq() { g.eachConn(func(c *conn) { c.seq++ }) }

// CloseConnections closes every connection, after the frames queued for it.
func (g *Gateway) CloseConnections(code websocket.StatusCode, reason string) {
	g.eachConn(func(c *conn) { c.close(code, reason) })
}

// DropConnections cuts every connection without a close frame, as a crash does.
func (g *Gateway) DropConnections() { g.eachConn((*conn).drop) }

// Connections counts the open WebSocket connections.
func (g *Gateway) Connections() (n int) {
	g.eachConn(func(*conn) { n++ })
	return n
}

func (g *Gateway) eachConn(f func(*conn)) {
	g.mu.Lock()
	defer g.mu.Unlock()
	for c := range g.conns {
		f(c)
	}
}

// SeedSessions adds n empty sessions, agent:<agent>:seed-0 and so on.
func (g *Gateway) SeedSessions(agent string, n int) {
	g.mu.Lock()
	defer g.mu.Unlock()
	for i := range n {
		g.open(target{agent, fmt.Sprintf("agent:%s:seed-%d", agent, i)})
	}
}

// Requests lists the latest frames received, oldest first.
func (g *Gateway) Requests() (requests []Request) {
	g.locked(func() { requests = slices.Clone(g.requests) })
	return requests
}

// HTTPRequests lists the latest HTTP requests received, oldest first.
func (g *Gateway) HTTPRequests() (requests []HTTPRequest) {
	g.locked(func() { requests = slices.Clone(g.httpRequests) })
	return requests
}

// Runs lists the latest turns that the model was asked for, oldest first.
func (g *Gateway) Runs() (runs []gateway.Run) {
	g.mu.Lock()
	defer g.mu.Unlock()
	for _, r := range g.modelRuns {
		runs = append(runs, *r)
	}
	return runs
}

const journalLength = 20_000

// A journal is a list that forgets its oldest entries.
type journal[T any] []T

func (j *journal[T]) add(entry T) { *j = last(append(*j, entry), journalLength) }

func last[T any](list []T, n int) []T { return list[max(0, len(list)-n):] }
