package relay

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/coder/websocket"
)

// A recorder keeps each write apart.
type recorder struct {
	net.Conn
	writes []string
	err    error
}

func (r *recorder) Write(p []byte) (int, error) {
	r.writes = append(r.writes, string(p))
	return len(p), r.err
}
func (*recorder) SetWriteDeadline(time.Time) error { return nil }
func (*recorder) Close() error                     { return nil }

func writeMessage(g *gatherer, pieces ...string) error {
	g.beginMessage()
	for _, piece := range pieces {
		_, _ = g.Write([]byte(piece))
	}
	return g.endMessage()
}

func TestGathererJoinsWritesAndKeepsNoneBack(t *testing.T) {
	large := string(make([]byte, batchBytes))
	for name, c := range map[string]struct {
		use  func(g *gatherer)
		want []string
	}{
		"a control frame":   {func(g *gatherer) { _, _ = g.Write([]byte("a")) }, []string{"a"}},
		"separate messages": {func(g *gatherer) { _, _ = writeMessage(g, "a", "b"), writeMessage(g, "c") }, []string{"ab", "c"}},
		"a large message":   {func(g *gatherer) { _ = writeMessage(g, "a", large, "b", large[1:], "c") }, []string{"a", large, "b" + large[1:], "c"}},
		"a batch": {func(g *gatherer) {
			g.beginBatch()
			_, _ = writeMessage(g, "a"), writeMessage(g, "b")
			g.endBatch()
		}, []string{"ab"}},
		"a batch that is held up": {func(g *gatherer) {
			g.beginBatch()
			_ = writeMessage(g, "a")
			time.Sleep(batchTime)
			synctest.Wait()
			_ = writeMessage(g, "b")
		}, []string{"a", "b"}},
		"a batch that is closed": {func(g *gatherer) {
			g.beginBatch()
			_, _, _ = writeMessage(g, "a"), g.Close(), writeMessage(g, "too late")
			g.endBatch()
		}, []string{"a"}},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				under := &recorder{}
				if c.use(&gatherer{Conn: under}); !slices.Equal(under.writes, c.want) {
					t.Errorf("wrote %.9q, want %.9q", under.writes, c.want)
				}
			})
		})
	}
}

func TestGathererReportsAWriteThatFailedLater(t *testing.T) {
	g := &gatherer{Conn: &recorder{err: net.ErrClosed}}
	g.beginBatch()
	_ = writeMessage(g, "a")
	g.endBatch()
	if err := writeMessage(g, "b"); !errors.Is(err, net.ErrClosed) {
		t.Errorf("the next message got %v", err)
	}
}

// The caller reads nothing until all is sent, so the close has to wait behind a backlog.
func TestLinkDeliversABurstAndTheCloseBehindIt(t *testing.T) {
	const count = 600
	message := func(i int) []byte { return bytes.Repeat(fmt.Append(nil, i, " "), []int{1, 60, 250, 1100, 25_000}[i%5]) }
	for _, secure := range []bool{false, true} {
		t.Run(fmt.Sprint("TLS ", secure), func(t *testing.T) {
			echoed := make(chan struct{})
			echo := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				defer close(echoed)
				ws, err := websocket.Accept(w, r, nil)
				if err != nil {
					return
				}
				ws.SetReadLimit(-1)
				for range count {
					kind, data, _ := ws.Read(t.Context())
					_ = ws.Write(t.Context(), kind, data) // the caller sees what is missing
				}
				_ = ws.Close(4000, "done")
			}))
			defer echo.Close()
			proxy := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				gateway, dialErr := Dial(t.Context(), NewClient(nil), echo.URL, "", nil)
				caller, err := Accept(w, r, "", 1<<30)
				if err := errors.Join(dialErr, err); err != nil {
					t.Error(err)
					return
				}
				caller.Limit(1 << 20)
				link := NewLink(caller, gateway)
				_ = link.Run(context.Background(), Blind(link))
			}))
			if secure {
				proxy.Listener = UnderTLS(proxy.Listener)
				proxy.StartTLS()
			} else {
				proxy.Start()
			}
			defer proxy.Close()
			ws, _, err := websocket.Dial(t.Context(), proxy.URL, &websocket.DialOptions{HTTPClient: proxy.Client()}) //nolint:bodyclose // the library closes it
			if err != nil {
				t.Fatal(err)
			}
			defer ws.CloseNow()
			ws.SetReadLimit(-1)

			for i := range count {
				if err := ws.Write(t.Context(), websocket.MessageText, message(i)); err != nil {
					t.Fatal(err)
				}
			}
			<-echoed

			for i := range count {
				if _, data, err := ws.Read(t.Context()); !bytes.Equal(data, message(i)) {
					t.Fatalf("message %d is %.20q: %v", i, data, err)
				}
			}
			if _, _, err := ws.Read(t.Context()); websocket.CloseStatus(err) != 4000 {
				t.Errorf("the socket ended with %v", err)
			}
		})
	}
}

func TestAnswersToKeyUpdatesDoNotPileUp(t *testing.T) {
	near, far := net.Pipe() // which nobody reads
	defer far.Close()
	s := recordSpool{&spool{Conn: near, limit: 1000}}
	defer s.drop()
	var err error
	for i := 0; i < 100 && err == nil; i++ {
		_, err = s.Write(make([]byte, 27))
	}
	if !errors.Is(err, errSlow) {
		t.Errorf("with %d bytes queued, a write got %v", s.queued.Load(), err)
	}
}
