package relay

import (
	"context"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/coder/websocket"
)

func TestDropCutsShortAClose(t *testing.T) {
	closing := make(chan struct{})
	stalled := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		under := &spool{}
		if _, err := websocket.Accept(hijacker{w, &Socket{spool: under}}, r, nil); err != nil {
			t.Error(err)
			return
		}
		defer under.drop()
		_, _ = under.Read(make([]byte, 1)) // the close frame, which it never answers
		close(closing)
		_, _ = io.Copy(io.Discard, under)
	}))
	defer stalled.Close()
	s, err := Dial(t.Context(), NewClient(nil), stalled.URL, "", nil)
	if err != nil {
		t.Fatal(err)
	}
	outcome := make(chan error)
	go func() { outcome <- s.ws.Close(websocket.StatusNormalClosure, "") }()
	<-closing

	s.Drop()

	if err := <-outcome; errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("the close waited out its own time: %v", err)
	}
}
