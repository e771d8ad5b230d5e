package praisonai

import (
	"context"
	"crypto/rand"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/netip"
	"strings"
	"testing"

	"github.com/coder/websocket"

	"scopegate/frames"
)

const (
	userAgent = "test-caller"
	ping      = `{"type":"ping"}`
)

// A caller makes requests and opens sockets. Its methods return changed copies.
type caller struct {
	t           *testing.T
	addr, query string
	header      http.Header
}

func localCaller(t *testing.T, addr string) *caller {
	return &caller{t: t, addr: addr, header: http.Header{"User-Agent": {userAgent}}}
}

// local returns a caller on scopegate's host, with no credential.
func (s *sidecar) local(t *testing.T) *caller { return localCaller(t, s.addr) }

// remote returns a caller behind a TLS terminator. Each has an address of its own,
// because the real gateway allows one only ten calls a minute on some routes.
func (s *sidecar) remote(t *testing.T) *caller {
	addr := netip.MustParseAddr("2001:db8::").As16()
	rand.Read(addr[4:])
	return s.local(t).with("X-Forwarded-For", netip.AddrFrom16(addr).String()).with("X-Forwarded-Proto", "https")
}

// as returns a remote caller with one of the [grants].
func (s *sidecar) as(t *testing.T, name string) *caller { return s.remote(t).bearing(token(name)) }

// owner returns a caller that goes straight to the gateway with its secret.
func (s *sidecar) owner(t *testing.T) *caller {
	c := s.remote(t).querying("token=" + Secret)
	c.addr = s.gateway
	return c
}

func (c caller) with(name, value string) *caller {
	c.header = maps.Clone(c.header)
	c.header.Set(name, value)
	return &c
}

func (c *caller) bearing(secret string) *caller { return c.with("Authorization", "Bearer "+secret) }

func (c caller) querying(query string) *caller {
	c.query = "?" + query
	return &c
}

type answer struct {
	t      *testing.T
	route  string
	status int
	body   frames.Value
}

// do sends a request to a route such as "GET /info".
func (c *caller) do(route, body string) answer {
	c.t.Helper()
	ctx, cancel := context.WithTimeout(c.t.Context(), patience)
	defer cancel()
	method, path, _ := strings.Cut(route, " ")
	request, err := http.NewRequestWithContext(ctx, method, "http://"+c.addr+path+c.query, strings.NewReader(body))
	must(c.t, err)
	request.Header, request.Host, request.Close = c.header, c.header.Get("Host"), true
	response, err := http.DefaultClient.Do(request)
	must(c.t, err)
	defer response.Body.Close()
	data, err := io.ReadAll(response.Body)
	must(c.t, err)
	return answer{c.t, route, response.StatusCode, data}
}

// want checks the status, and that the body has the members of an object.
func (a answer) want(status int, members string) frames.Value {
	a.t.Helper()
	if a.status != status || !has(a.body, members) {
		a.t.Errorf("%s: got %d %s, want %d with %s", a.route, a.status, a.body, status, members)
	}
	return a.body
}

func (a answer) wantMissing(scope string) {
	a.t.Helper()
	if want := `{"error":"insufficient scope","required_scope":"` + scope + `"}`; a.status != http.StatusForbidden || string(a.body) != want {
		a.t.Errorf("%s: got %d %s, want 403 %s", a.route, a.status, a.body, want)
	}
}

// say has an agent run over HTTP, and returns its answer.
func (c *caller) say(agent, text string) string {
	c.t.Helper()
	return c.do("POST /v1/responses", fmt.Sprintf(`{"model":%q,"input":%q}`, agent, text)).want(http.StatusOK, `{}`).Get("output_text").Text()
}

// has reports whether got has each member of the object want, and so on inwards.
func has(got frames.Value, want string) bool {
	if !frames.Value(want).IsObject() {
		return string(got) == want
	}
	for name, value := range frames.Value(want).Members() {
		if !has(got.Get(name.Text()), string(value)) {
			return false
		}
	}
	return true
}

// column returns one member of each row of a list, joined by spaces.
func column(list frames.Value, member string) string {
	var cells []string
	for row := range list.Elements() {
		cells = append(cells, row.Get(member).Text())
	}
	return strings.Join(cells, " ")
}

type socket struct {
	t   *testing.T
	ctx context.Context
	ws  *websocket.Conn
}

func (c *caller) connect() *socket {
	c.t.Helper()
	return c.connectAt("/ws")
}

func (c *caller) connectAt(path string) *socket {
	c.t.Helper()
	ctx, cancel := context.WithTimeout(c.t.Context(), patience)
	c.t.Cleanup(cancel)
	ws, _, err := websocket.Dial(ctx, "ws://"+c.addr+path+c.query, &websocket.DialOptions{HTTPHeader: c.header}) //nolint:bodyclose // the library closes it
	must(c.t, err)
	ws.SetReadLimit(-1)
	s := &socket{c.t, ctx, ws}
	context.AfterFunc(c.t.Context(), s.close) // before scopegate stops, which would wait for it
	return s
}

func (s *socket) close() { _ = s.ws.Close(websocket.StatusNormalClosure, "") }

func (s *socket) send(frame string) {
	s.t.Helper()
	must(s.t, s.ws.Write(s.ctx, websocket.MessageText, []byte(frame)))
}

// until reads up to the first frame that has these members, and returns all.
func (s *socket) until(members string) (got []frames.Value) {
	s.t.Helper()
	for len(got) == 0 || !has(got[len(got)-1], members) {
		_, data, err := s.ws.Read(s.ctx)
		if err != nil {
			s.t.Fatalf("waiting for %s after %s: %v", members, got, err)
		}
		got = append(got, data)
	}
	return got
}

// drain returns the frames that are on their way. It also shows that the socket is open.
func (s *socket) drain() []frames.Value {
	s.t.Helper()
	s.send(ping)
	got := s.until(`{"type":"pong"}`)
	return got[:len(got)-1]
}

// exchange sends a frame, and checks that the next one to arrive has these members.
func (s *socket) exchange(frame, members string) frames.Value {
	s.t.Helper()
	s.send(frame)
	got := s.until(`{}`)[0]
	if !has(got, members) {
		s.t.Fatalf("%s: got %s, want %s", frame, got, members)
	}
	return got
}

// bind sends a hello or a join, which must succeed, and returns the session's id.
func (s *socket) bind(kind, agent, session string) string {
	s.t.Helper()
	reply := map[string]string{"hello": `{"type":"hello_ok"}`, "join": `{"type":"joined"}`}[kind]
	return s.exchange(fmt.Sprintf(`{"type":%q,"agent_id":%q,"session_id":%q,"since":0}`, kind, agent, session), reply).Get("session_id").Text()
}

// chat sends a message, and returns the frames of the turn.
func (s *socket) chat(text string) []frames.Value {
	s.t.Helper()
	s.send(fmt.Sprintf(`{"type":"message","content":%q}`, text))
	return s.until(`{"status":"final"}`)
}

func (s *socket) wantClose(code websocket.StatusCode) {
	s.t.Helper()
	if _, data, err := s.ws.Read(s.ctx); websocket.CloseStatus(err) != code {
		s.t.Errorf("got %s, %v; want close %d", data, err, code)
	}
}

// wantRejection checks that the socket gets hello_error and then a close.
func (s *socket) wantRejection(members string, code websocket.StatusCode) {
	s.t.Helper()
	if got := s.until(`{}`)[0]; !got.Get("type").Is("hello_error") || !has(got, members) {
		s.t.Errorf("got %s, want a hello_error with %s", got, members)
	}
	s.wantClose(code)
}

func types(got []frames.Value) string { return column(frames.Array(got...), "type") }

func mentions(got []frames.Value, text string) bool {
	return strings.Contains(string(frames.Array(got...)), text)
}

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}
