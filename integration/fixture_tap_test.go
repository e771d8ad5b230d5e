package integration

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/coder/websocket"
	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"scopegate/integration/client"
)

// The tap itself answers a request whose id starts with this: see caller.flush.
const flushPrefix = "flush-"

// A tap stands between a sidecar and a gateway and changes nothing, so a test
// can see what reached a real gateway as well as what reached the stand-in.
// On request it does what a gateway does too rarely to wait for.
type tap struct {
	addr    string
	gateway string
	feed    atomic.Pointer[link] // the newest that meters, which also brings guests their session events

	mu        sync.Mutex
	visits    []visit
	requests  []request
	intercept func(request) bool
	drop      func(frame []byte) bool
	// interceptMeter takes the place of intercept on the meter's link.
	interceptMeter func(request) bool
}

// A visit is an HTTP request from the sidecar, upgrades included.
type visit struct {
	target string
	header http.Header
}

// A request is a frame from the sidecar.
type request struct {
	ID     string         `json:"id"`
	Method string         `json:"method"`
	Params jsontext.Value `json:"params"`
	raw    []byte
	link   *link
}

// A link is one WebSocket from the sidecar.
type link struct {
	visit
	sidecar *websocket.Conn
	ended   chan struct{}
	err     error // why it ended
	// checksTools marks the link on which the sidecar asks about agents, unprompted. It is not recorded.
	checksTools atomic.Bool
	// meters marks the link on which it reads what guests use. Its requests are not recorded either.
	meters atomic.Bool
}

func startTap(t *testing.T, gatewayAddr string) *tap {
	tp := &tap{gateway: gatewayAddr}
	server := httptest.NewServer(tp)
	t.Cleanup(server.Close)
	tp.addr = server.Listener.Addr().String()
	return tp
}

func (tp *tap) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	v := visit{r.RequestURI, r.Header.Clone()}
	tp.locked(func() { tp.visits = append(tp.visits, v) })
	if strings.EqualFold(r.Header.Get("Upgrade"), "websocket") {
		tp.relay(w, r, v)
		return
	}
	forwarder := httputil.ReverseProxy{
		Rewrite: func(pr *httputil.ProxyRequest) {
			pr.Out.URL.Scheme, pr.Out.URL.Host = "http", tp.gateway
			pr.Out.Header = r.Header.Clone() // Rewrite is handed a request without forwarding headers
		},
		FlushInterval: -1,
	}
	forwarder.ServeHTTP(w, r)
}

func (tp *tap) relay(w http.ResponseWriter, r *http.Request, v visit) {
	header := r.Header.Clone()
	maps.DeleteFunc(header, func(name string, _ []string) bool { return strings.HasPrefix(name, "Sec-Websocket-") })
	upstream, res, err := websocket.Dial(r.Context(), "ws://"+tp.gateway+r.RequestURI, //nolint:bodyclose // Dial closes it
		&websocket.DialOptions{HTTPHeader: header, Host: r.Host})
	if res == nil {
		http.Error(w, err.Error(), http.StatusBadGateway)
		return
	} else if err != nil {
		w.WriteHeader(res.StatusCode)
		_, _ = io.Copy(w, res.Body)
		return
	}
	defer upstream.CloseNow()
	downstream, err := websocket.Accept(w, r, &websocket.AcceptOptions{InsecureSkipVerify: true})
	if err != nil {
		return
	}
	defer downstream.CloseNow()

	l := &link{visit: v, sidecar: downstream, ended: make(chan struct{})}
	defer close(l.ended)
	go func() {
		_ = pump(r.Context(), upstream, downstream, func(frame []byte) bool { return l.checksTools.Load() || tp.passEvent(frame) })
	}()
	l.err = pump(r.Context(), downstream, upstream, func(frame []byte) bool { return tp.passRequest(r.Context(), l, frame) })
}

// pump copies the frames that pass until src ends, then ends dst in the same way.
func pump(ctx context.Context, src, dst *websocket.Conn, pass func(frame []byte) bool) error {
	src.SetReadLimit(-1)
	for {
		kind, frame, err := src.Read(ctx)
		if err != nil {
			if closed, ok := errors.AsType[websocket.CloseError](err); ok {
				_ = dst.Close(closed.Code, closed.Reason)
			}
			_ = dst.CloseNow()
			return err
		}
		if pass(frame) {
			_ = dst.Write(ctx, kind, frame) // the opposite pump notices a dead dst
		}
	}
}

func (tp *tap) passRequest(ctx context.Context, l *link, frame []byte) bool {
	req := request{raw: frame, link: l}
	// Read it as JavaScript would. What is not a request is recorded all the same.
	_ = json.Unmarshal(frame, &req, jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true))
	if strings.HasPrefix(req.ID, flushPrefix) {
		req.answer(ctx, `{"ok":true}`)
		return false
	}
	var intercept func(request) bool
	if bytes.Contains(frame, []byte(`"displayName":"scopegate tool check"`)) {
		l.checksTools.Store(true)
	}
	if bytes.Contains(frame, []byte(`"displayName":"scopegate meter"`)) {
		l.meters.Store(true)
		tp.feed.Store(l)
	}
	tp.locked(func() {
		if l.meters.Load() {
			intercept = tp.interceptMeter
		} else if intercept = tp.intercept; !l.checksTools.Load() {
			tp.requests = append(tp.requests, req)
		}
	})
	return intercept == nil || !intercept(req)
}

func (tp *tap) passEvent(frame []byte) bool {
	var drop func([]byte) bool
	tp.locked(func() { drop = tp.drop })
	return drop == nil || !drop(frame)
}

func (tp *tap) locked(f func()) {
	tp.mu.Lock()
	defer tp.mu.Unlock()
	f()
}

// interceptRequests keeps from the gateway each request for which f returns true.
func (tp *tap) interceptRequests(f func(request) bool) {
	tp.locked(func() { tp.intercept = f })
}

// answerAll answers every call of a method in the gateway's place.
func (tp *tap) answerAll(t *testing.T, method, payload string) {
	tp.interceptRequests(func(req request) bool {
		if req.Method == method {
			req.answer(t.Context(), payload)
		}
		return req.Method == method
	})
}

// dropFrames keeps from the sidecar each frame for which f returns true.
func (tp *tap) dropFrames(f func(frame []byte) bool) {
	tp.locked(func() { tp.drop = f })
}

// find returns the requests that match, oldest first.
func (tp *tap) find(match func(request) bool) (found []request) {
	tp.locked(func() {
		for _, req := range tp.requests {
			if match(req) {
				found = append(found, req)
			}
		}
	})
	return found
}

func (tp *tap) calls(method string) []request {
	return tp.find(func(req request) bool { return req.Method == method })
}

func (tp *tap) lastCall(t *testing.T, method string) request {
	t.Helper()
	calls := tp.calls(method)
	if len(calls) == 0 {
		t.Fatalf("the gateway received no %s", method)
	}
	return calls[len(calls)-1]
}

// lastVisit returns the newest HTTP request that carried this User-Agent.
func (tp *tap) lastVisit(userAgent string) (last visit, found bool) {
	tp.locked(func() {
		for _, v := range tp.visits {
			if v.header.Get("User-Agent") == userAgent {
				last, found = v, true
			}
		}
	})
	return last, found
}

// wantNeverSaw checks that no frame from the sidecar has held text.
func (tp *tap) wantNeverSaw(t *testing.T, text string) {
	t.Helper()
	for _, req := range tp.find(func(req request) bool { return bytes.Contains(req.raw, []byte(text)) }) {
		t.Errorf("the gateway received %q in %s", text, req)
	}
}

func (req request) String() string {
	return fmt.Sprintf("%.600s", req.raw)
}

// answer replies to an intercepted request in the gateway's place.
func (req request) answer(ctx context.Context, payload string) {
	frame := fmt.Appendf(nil, `{"type":"res","id":%q,"ok":true,"payload":%s}`, req.ID, payload)
	_ = req.link.sidecar.Write(ctx, websocket.MessageText, frame) // the caller notices a lost answer
}

// paramsOf decodes the params that reached the gateway.
func paramsOf[T any](t *testing.T, req request) T {
	t.Helper()
	return payload[T](t, client.Frame{Payload: req.Params})
}

// connectParams returns what the sidecar said when it opened a link.
func (tp *tap) connectParams(t *testing.T, l *link) client.ConnectParams {
	t.Helper()
	calls := tp.calls("connect")
	i := slices.IndexFunc(calls, func(req request) bool { return req.link == l })
	if i < 0 {
		t.Fatal("the link began without a connect")
	}
	return paramsOf[client.ConnectParams](t, calls[i])
}

// emit sends the sidecar an event in the gateway's name.
func (l *link) emit(t *testing.T, event string, payload params) {
	t.Helper()
	frame, err := json.Marshal(params{"type": "event", "event": event, "payload": payload})
	must(t, err)
	must(t, l.sidecar.Write(patience(t), websocket.MessageText, frame))
}

// waitEnded returns the error that the gateway's end of the link read.
func (l *link) waitEnded(t *testing.T) error {
	t.Helper()
	select {
	case <-l.ended:
		return l.err
	case <-patience(t).Done():
		t.Fatal("the upstream connection stayed open")
		return nil
	}
}
