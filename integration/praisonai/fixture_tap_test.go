package praisonai

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"strings"
	"sync"
	"testing"

	"github.com/coder/websocket"
)

// A tap stands between scopegate and the gateway, and notes what arrives. It
// fails the test if a request looks local or holds one of scopegate's tokens.
type tap struct {
	t             *testing.T
	addr, gateway string
	answers       sync.Mutex // while a test holds it, final answers wait in the tap

	mu     sync.Mutex
	seen   []string    // "METHOD /path?query", or a frame
	header http.Header // of the last request
}

func startTap(t *testing.T, gateway string) *tap {
	tp := &tap{t: t, gateway: gateway}
	server := httptest.NewServer(tp)
	t.Cleanup(server.Close)
	tp.addr = server.Listener.Addr().String()
	return tp
}

func (tp *tap) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if looksLocal(r.Header) || strings.Contains(r.Header.Get("X-Forwarded-For"), "127.") {
		tp.t.Errorf("%s %s looks local: %v", r.Method, r.URL, r.Header)
	}
	if whole := fmt.Sprint(r.URL, r.Header); strings.Contains(whole, tokenPrefix) {
		tp.t.Errorf("a scopegate token reached the gateway: %s", whole)
	}
	if r.UserAgent() == userAgent { // the rest are scopegate's own probes and look-ups
		tp.note(r.Method+" "+r.RequestURI, r.Header)
	}
	if r.URL.Path == "/ws" {
		tp.relay(w, r)
		return
	}
	forward := httputil.ReverseProxy{
		Rewrite: func(p *httputil.ProxyRequest) {
			p.Out.URL.Scheme, p.Out.URL.Host, p.Out.Header = "http", tp.gateway, p.In.Header
		},
		ErrorHandler: func(w http.ResponseWriter, _ *http.Request, err error) {
			http.Error(w, err.Error(), http.StatusBadGateway)
		},
	}
	forward.ServeHTTP(w, r)
}

func (tp *tap) relay(w http.ResponseWriter, r *http.Request) {
	r.Header.Del("Sec-WebSocket-Extensions")
	gateway, _, err := websocket.Dial(r.Context(), "ws://"+tp.gateway+r.RequestURI, &websocket.DialOptions{HTTPHeader: r.Header}) //nolint:bodyclose // the library closes it
	if err != nil {
		http.Error(w, err.Error(), http.StatusBadGateway)
		return
	}
	defer gateway.CloseNow()
	proxy, err := websocket.Accept(w, r, &websocket.AcceptOptions{InsecureSkipVerify: true})
	if err != nil {
		return
	}
	var pumps sync.WaitGroup
	pumps.Go(func() { pump(r.Context(), gateway, proxy, tp.delayAnswer) })
	pump(r.Context(), proxy, gateway, func(frame string) {
		if frame != ping {
			tp.note(frame, r.Header)
		}
	})
	pumps.Wait()
}

func (tp *tap) delayAnswer(frame string) {
	if has([]byte(frame), `{"status":"final"}`) {
		tp.answers.Lock()
		defer tp.answers.Unlock()
	}
}

func pump(ctx context.Context, from, to *websocket.Conn, note func(frame string)) {
	for {
		kind, data, err := from.Read(ctx)
		if err != nil {
			closing := websocket.CloseError{Code: websocket.StatusGoingAway}
			errors.As(err, &closing)
			_ = to.Close(closing.Code, closing.Reason)
			return
		}
		note(string(data))
		_ = to.Write(ctx, kind, data) // the other pump notices
	}
}

func (tp *tap) note(what string, header http.Header) {
	tp.mu.Lock()
	defer tp.mu.Unlock()
	tp.seen, tp.header = append(tp.seen, what), header
}

// take returns what has arrived from callers since it was last called.
func (tp *tap) take() string {
	tp.mu.Lock()
	defer tp.mu.Unlock()
	seen := tp.seen
	tp.seen = nil
	return strings.Join(seen, "\n")
}

func (tp *tap) lastHeader(name string) string {
	tp.mu.Lock()
	defer tp.mu.Unlock()
	return tp.header.Get(name)
}

// want checks what take returns.
func (tp *tap) want(t *testing.T, want string) {
	t.Helper()
	if got := tp.take(); got != want {
		t.Errorf("the gateway saw %q, want %q", got, want)
	}
}
