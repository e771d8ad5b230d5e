package integration

import (
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"scopegate/integration/client"
)

func TestWebhookGetsWhatTheOwnerIsTold(t *testing.T) {
	const secretPath = "/services/hush-0123456789"
	var posts atomic.Int32
	bodies, joined := make(chan string, 8), make(chan struct{})
	hook := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		if posts.Add(1) == 1 {
			select { // the guest gets in while the receiver hangs
			case <-joined:
			case <-r.Context().Done():
			}
			w.WriteHeader(http.StatusBadGateway)
			return
		}
		bodies <- r.Method + " " + r.URL.Path + " " + r.Header.Get("Content-Type") + " " + string(body)
	}))
	t.Cleanup(hook.Close)
	s := startSidecar(t, env{"SCOPEGATE_WEBHOOK_URL": hook.URL + secretPath})
	owner := s.connect(t, ownerLogin())

	ana := s.join(t, owner.invite(t, params{"label": "<!channel> Ana"}).login())
	close(joined)
	owner.wait(t, func(f client.Frame) bool { return f.Event == "guest.changed" && holding(`"kind":"joined"`)(f) })
	s.waitAudit(t, auditLine{Event: "guest.changed", Reason: "joined", Label: "<!channel> Ana"})
	s.waitMetric(t, `webhook_notices_total{outcome="delivered"}`, "1")
	wantContains(t, "the post", <-bodies, "POST "+secretPath+" application/json", `"kind":"joined"`, `"text":"&lt;!channel&gt; Ana has joined`)

	owner.do(t, "device.pair.remove", params{"deviceId": ana.device.ID})
	s.Stop()
	if len(bodies) != 1 || !strings.Contains(<-bodies, `"kind":"ended"`) {
		t.Error("the end was not posted before scopegate stopped")
	}
	if strings.Contains(s.Output(), "hush-") {
		t.Errorf("the log holds the URL:\n%s", s.Output())
	}
}
