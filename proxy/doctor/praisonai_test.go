package doctor

import (
	"io"
	"net/http"
	"net/http/httptest"
	"testing"

	"scopegate/config"
)

func TestPraisonAI(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch r.Header.Get("Authorization") {
		case "":
			if r.Header.Get("Via") != "" { // a local caller needs no token
				w.WriteHeader(http.StatusUnauthorized)
			}
		case "Bearer right":
			_, _ = io.WriteString(w, `{"agents":["Alpha"]}`)
		default:
			w.WriteHeader(http.StatusForbidden)
		}
	}))
	defer server.Close()
	for _, c := range []struct{ secret, agent, fix string }{
		{"right", "alpha", ""},
		{"right", "ghost", `correct agents:ghost in the scopes of the token "guest"`},
		{"wrong", "alpha", "give both the same GATEWAY_AUTH_TOKEN"},
	} {
		cfg, err := config.Load(map[string]string{
			"SCOPEGATE_GATEWAY": config.PraisonAI, "SCOPEGATE_UPSTREAM": "ws://" + server.Listener.Addr().String(), "GATEWAY_AUTH_TOKEN": c.secret,
			"SCOPEGATE_TOKENS": "tokens: [{name: guest, token: guest-0123456789abcdef, scopes: [agents:" + c.agent + "]}]",
		})
		if err != nil {
			t.Fatal(err)
		}
		results, err := Examine(t.Context(), cfg)
		if err != nil {
			t.Fatal(err)
		}
		wantFix(t, c.secret+" "+c.agent, results[len(results)-1].Finding, c.fix)
		if c.secret == "right" {
			wantFix(t, "the bypass", results[1].Finding, "ALLOW_LOOPBACK_BYPASS=false")
		}
	}
}
