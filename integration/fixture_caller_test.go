package integration

import (
	"bytes"
	"crypto/rand"
	"net/http"
	"slices"
	"strings"
	"testing"

	"scopegate/integration/client"
	"scopegate/integration/gateway"
)

type params = client.Params

const (
	scopeRead    = "operator.read"
	scopeWrite   = "operator.write"
	scopeAdmin   = "operator.admin"
	scopePairing = "operator.pairing"
)

// Addresses that callers claim in X-Forwarded-For. Nothing is sent to them.
const (
	lanAddress    = "192.168.1.20"
	publicAddress = "203.0.113.9"
)

// behindIngress lets a test speak for other addresses: see from.
var behindIngress = env{"SCOPEGATE_TRUSTED_PROXIES": "127.0.0.1"}

// from arrives as an ingress would on behalf of a client at this address.
func from(scheme, address string) client.Options {
	return client.Options{Header: http.Header{"X-Forwarded-For": {address}, "X-Forwarded-Proto": {scheme}}}
}

// ownerLogin presents the gateway's own secret and asks for admin.
func ownerLogin() client.Login {
	return client.Backend(gateway.Token, scopeAdmin)
}

// deviceLogin presents a token from a device that nobody has seen yet.
func deviceLogin(secret string, scopes ...string) client.Login {
	return client.Login{Auth: client.Auth{Token: secret}, Scopes: scopes, Device: client.NewDevice()}
}

// A caller is a connection whose methods fail the test instead of returning errors.
type caller struct {
	*client.Conn
	hello client.Hello
	tap   *tap // nil if it is connected to the gateway itself
}

// dial opens a socket to the sidecar and sends nothing.
func (s *sidecar) dial(t *testing.T, opts client.Options) *caller {
	t.Helper()
	conn, err := client.Dial(patience(t), s.url(), opts)
	must(t, err)
	t.Cleanup(conn.Close)
	return &caller{Conn: conn, tap: s.tap}
}

// connect logs in to the sidecar from this machine.
func (s *sidecar) connect(t *testing.T, login client.Login) *caller {
	t.Helper()
	c, err := s.tryConnect(t, login, client.Options{})
	must(t, err)
	return c
}

func (s *sidecar) tryConnect(t *testing.T, login client.Login, opts client.Options) (*caller, error) {
	conn, hello, err := client.Open(patience(t), s.url(), opts, login)
	if err != nil {
		return nil, err
	}
	t.Cleanup(conn.Close)
	return &caller{Conn: conn, hello: hello, tap: s.tap}, nil
}

// connectDirect logs in to the shared gateway with no sidecar between.
func connectDirect(t *testing.T, login client.Login) *caller {
	t.Helper()
	conn, hello, err := client.Open(patience(t), "ws://"+shared.Addr(), client.Options{}, login)
	must(t, err)
	t.Cleanup(conn.Close)
	return &caller{Conn: conn, hello: hello}
}

// call returns the first answer to a request, be it a refusal.
func (c *caller) call(t *testing.T, method string, p any) client.Frame {
	t.Helper()
	answer, err := c.Call(patience(t), method, p)
	if err != nil {
		t.Fatalf("%s %.300v: %v", method, p, err)
	}
	return answer
}

// do makes a call that must succeed.
func (c *caller) do(t *testing.T, method string, p any) client.Frame {
	t.Helper()
	answer := c.call(t, method, p)
	if !answer.OK {
		t.Fatalf("%s %.300v: %s", method, p, answer)
	}
	return answer
}

// payload decodes the payload of a frame that must not be a refusal.
func payload[T any](t *testing.T, frame client.Frame) T {
	t.Helper()
	var value T
	must(t, frame.Decode(&value))
	return value
}

// wantForbidden checks that scopegate refuses a call with this details.code,
// leaves the socket open, and lets nothing of the call reach the gateway.
func (c *caller) wantForbidden(t *testing.T, detailsCode, method string, p any) client.Error {
	t.Helper()
	before := len(c.tap.calls(method))
	answer := c.call(t, method, p)
	c.flush(t)
	if calls := c.tap.calls(method); len(calls) > before {
		t.Errorf("the gateway received %s", calls[before])
	}
	if answer.Error == nil || answer.Error.Code != "FORBIDDEN" || answer.Error.Details.Code != detailsCode {
		t.Errorf("%s %.300v: got %s, want FORBIDDEN with %s", method, p, answer, detailsCode)
		return client.Error{}
	}
	return *answer.Error
}

// flush makes a round trip to the tap, so that whatever scopegate forwarded
// before it has arrived there.
func (c *caller) flush(t *testing.T) {
	t.Helper()
	id := flushPrefix + rand.Text()
	frame, err := client.Request(id, "health", nil)
	must(t, err)
	must(t, c.SendText(patience(t), frame))
	must(t, c.wait(t, client.AnswerTo(id)).Decode(&struct{}{}))
}

// link returns the upstream connection that carries this caller, which must
// have the read scope.
func (c *caller) link(t *testing.T) *link {
	t.Helper()
	c.do(t, "agents.list", nil)
	return c.tap.lastCall(t, "agents.list").link
}

// chat sends a new mark to a session and checks that the agent echoes it.
func (c *caller) chat(t *testing.T, sessionKey string) (mark string, reply client.Reply) {
	t.Helper()
	mark = newMark()
	reply, err := c.Chat(patience(t), sessionKey, "Please repeat "+mark)
	must(t, err)
	if reply.State == "final" && reply.Text() == "" {
		// For a moment after each reply, 2026.5 queues a message: it ends its run at once, and answers in another.
		eventually(t, "the queued message to be answered", func() bool { return strings.Contains(c.history(t, sessionKey), "echo "+mark) })
	} else if reply.Text() != "echo "+mark {
		t.Fatalf("the reply in %s is %+v, want an echo of %s", sessionKey, reply, mark)
	}
	return mark, reply
}

// wait returns the first frame, past or future, that matches.
func (c *caller) wait(t *testing.T, match func(client.Frame) bool) client.Frame {
	t.Helper()
	frame, err := c.Wait(patience(t), match)
	must(t, err)
	return frame
}

// holding matches the frames in which text appears.
func holding(text string) func(client.Frame) bool {
	return func(f client.Frame) bool { return bytes.Contains(f.Raw, []byte(text)) }
}

// wantNeverTold checks that text appears in no frame received so far.
func (c *caller) wantNeverTold(t *testing.T, text string) {
	t.Helper()
	frames := c.Frames()
	if i := slices.IndexFunc(frames, holding(text)); i >= 0 {
		t.Errorf("the caller was told %q in %s", text, frames[i])
	}
}

func (c *caller) waitClosed(t *testing.T) client.CloseError {
	t.Helper()
	closed, err := c.WaitClosed(patience(t))
	must(t, err)
	return *closed
}

type agentList struct {
	DefaultID string `json:"defaultId"`
	Agents    []struct {
		ID        string `json:"id"`
		Workspace string `json:"workspace"`
	} `json:"agents"`
}

func (list agentList) ids() []string {
	var ids []string
	for _, agent := range list.Agents {
		ids = append(ids, agent.ID)
	}
	return ids
}

func (c *caller) agents(t *testing.T) agentList {
	t.Helper()
	return payload[agentList](t, c.do(t, "agents.list", nil))
}

type sessionList struct {
	Count      int  `json:"count"`
	TotalCount *int `json:"totalCount"` // protocol 3 has none
	Sessions   []struct {
		Key       string `json:"key"`
		SessionID string `json:"sessionId"`
	} `json:"sessions"`
}

func (list sessionList) keys() []string {
	var keys []string
	for _, session := range list.Sessions {
		keys = append(keys, session.Key)
	}
	return keys
}

func (c *caller) sessions(t *testing.T, p params) sessionList {
	t.Helper()
	return payload[sessionList](t, c.do(t, "sessions.list", p))
}

// mainSession is the key of the session that an agent's users share.
func mainSession(agent string) string {
	return "agent:" + agent + ":main"
}

// waitCancelled waits for the gateway to hang up on the model's answer to mark.
func waitCancelled(t *testing.T, mark string) {
	t.Helper()
	eventually(t, "the run to be cancelled", func() bool {
		return slices.ContainsFunc(shared.Runs(), func(run gateway.Run) bool {
			return run.Cancelled && strings.Contains(run.Prompt, mark)
		})
	})
}

// runID returns the id of the run that an answer reports.
func runID(t *testing.T, answer client.Frame) string {
	t.Helper()
	return payload[struct {
		RunID string `json:"runId"`
	}](t, answer).RunID
}
