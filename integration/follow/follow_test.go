package main

import (
	"bytes"
	"context"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"slices"
	"testing"

	"github.com/coder/websocket"

	"scopegate/frames"
	"scopegate/integration/client"
	"scopegate/integration/gateway"
	"scopegate/integration/standin"
)

func startStandIn(t *testing.T, opts standin.Options) *standin.Gateway {
	t.Helper()
	g, err := standin.Start(opts)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = g.Close() })
	return g
}

func wantFindings(t *testing.T, found *findings, want map[kind][]string) {
	t.Helper()
	for _, k := range kinds {
		if got := slices.Sorted(maps.Keys(found.lines[k])); !slices.Equal(got, want[k]) {
			t.Errorf("%s:\n got %q\nwant %q", k, got, want[k])
		}
	}
}

func TestFindsWhatALaterReleaseAdds(t *testing.T) {
	g := startStandIn(t, standin.Options{Release: "2027.1.1", Entries: true})
	g.Handle("agents.files.get", func(c *standin.Call) {
		g.Broadcast("planted.event", params{})
		c.Answer(params{"agentId": gateway.Hackathon, "file": params{"content": marker + " in " + g.ConfigPath()}, "planted": true})
	})
	later := rewritten(t, g, map[string]string{
		`"methods":[`: `"methods":["planted.method",`,
		`"id":"read"`: `"id":"planted_tool"`,
	})

	found := newFindings()
	if err := follow(t.Context(), later, found, visitByScript); err != nil {
		t.Fatal(err)
	}
	wantFindings(t, found, map[kind][]string{
		leak:       {"agents.files.get /payload/file/content"},
		hostPath:   {"agents.files.get /payload/file/content"},
		newRelease: {"2027.1.1, protocol 4"},
		newMethod:  {"planted.method"},
		newEvent:   {"planted.event"},
		newMember:  {"agents.files.get planted"},
		newTool:    {"planted_tool"},
	})
}

func TestFindsWhatTheControlUISendsAndIsTold(t *testing.T) {
	found := newFindings()
	found.forbid(leak, marker)
	page := &tab{found: found, methods: map[string]string{}}
	page.sent(frames.Value(`{"id":"1","method":"planted.method"}`))
	page.sent(frames.Value(`{"id":"2","method":"chat.send"}`))
	page.received(frames.Value(`{"id":"1","error":{"message":"closed","details":{"code":"METHOD_FORBIDDEN"}}}`))
	page.received(frames.Value(`{"id":"2","error":{"message":"param planted","details":{"code":"PARAM_FORBIDDEN"}}}`))
	page.received(frames.Value(`{"event":"health","payload":{"rows":[{},{"agent:x:mark-private":1}]}}`))
	wantFindings(t, found, map[kind][]string{
		leak:      {"health /payload/rows/*/agent:x:mark-private"},
		newMethod: {"planted.method"},
		newParam:  {"chat.send: param planted"},
	})
}

type movedGateway struct {
	gateway.Gateway
	addr string
}

func (g movedGateway) Addr() string { return g.addr }

// rewritten returns g behind a relay that replaces text in the frames that it sends.
func rewritten(t *testing.T, g gateway.Gateway, replacements map[string]string) gateway.Gateway {
	t.Helper()
	pump := func(ctx context.Context, to, from *websocket.Conn, replacements map[string]string) {
		defer to.CloseNow()
		from.SetReadLimit(client.MaxFrame)
		for kind, data, err := from.Read(ctx); err == nil; kind, data, err = from.Read(ctx) {
			for old, replacement := range replacements {
				data = bytes.ReplaceAll(data, []byte(old), []byte(replacement))
			}
			_ = to.Write(ctx, kind, data) // the other pump sees the end
		}
	}
	pages := &httputil.ReverseProxy{Rewrite: func(r *httputil.ProxyRequest) { r.SetURL(&url.URL{Scheme: "http", Host: g.Addr()}) }}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Upgrade") == "" {
			pages.ServeHTTP(w, r)
			return
		}
		up, _, err := websocket.Dial(r.Context(), "ws://"+g.Addr(), nil) //nolint:bodyclose // Dial closes it
		if err != nil {
			return
		}
		defer up.CloseNow()
		if down, err := websocket.Accept(w, r, nil); err == nil {
			go pump(r.Context(), up, down, nil)
			pump(r.Context(), down, up, replacements)
		}
	}))
	t.Cleanup(server.Close)
	return movedGateway{g, server.Listener.Addr().String()}
}
