package standin_test

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/coder/websocket"
	"go.uber.org/goleak"

	"scopegate/integration/client"
	"scopegate/integration/gateway"
	"scopegate/integration/standin"
)

// What the stand-in shares with the real gateway is tested on both, from the
// parent directory. These tests cover what only the stand-in can do.

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// A rig is a gateway and a deadline, both of which end with the test.
type rig struct {
	*standin.Gateway
	t   *testing.T
	ctx context.Context
}

func start(t *testing.T, options standin.Options) rig {
	t.Helper()
	g, err := standin.Start(options)
	check(t, err)
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	t.Cleanup(func() {
		cancel()
		check(t, g.Close())
	})
	return rig{g, t, ctx}
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func (r rig) connect(scopes ...string) *client.Conn {
	r.t.Helper()
	conn, _, err := client.Open(r.ctx, "ws://"+r.Addr(), client.Options{}, client.Backend(gateway.Token, scopes...))
	check(r.t, err)
	r.t.Cleanup(conn.Close)
	return conn
}

func (r rig) wantClose(conn *client.Conn, code websocket.StatusCode) {
	r.t.Helper()
	closed, err := conn.WaitClosed(r.ctx)
	check(r.t, err)
	if closed.Code != code {
		r.t.Errorf("closed with %v, want %v", closed, code)
	}
}

func TestOnlyAnAdminsRunHasOwnerTools(t *testing.T) {
	r := start(t, standin.Options{})
	for i, scope := range []string{"operator.write", "operator.admin"} {
		reply, err := r.connect(scope).Chat(r.ctx, "agent:payme:main", "MARK-one")
		check(t, err)
		if reply.Text() != "echo MARK-one" {
			t.Errorf("%s got the reply %q", scope, reply.Text())
		}
		if tools := r.Runs()[i].Tools; slices.Contains(tools, "openclaw") != (scope == "operator.admin") {
			t.Errorf("%s got the tools %v", scope, tools)
		}
	}
}

func TestHandleKeepsTheScopeCheck(t *testing.T) {
	r := start(t, standin.Options{})
	r.Handle("agents.list", func(c *standin.Call) { c.Answer("odd") })

	answer, err := r.connect("operator.read").Call(r.ctx, "agents.list", nil)
	check(t, err)
	if string(answer.Payload) != `"odd"` {
		t.Errorf("got %s, want the handler's answer", answer)
	}
	answer, err = r.connect("operator.pairing").Call(r.ctx, "agents.list", nil)
	check(t, err)
	if answer.OK || answer.Error.Details.MissingScope != "operator.read" {
		t.Errorf("got %s, want a missing scope", answer)
	}
	if seen := r.Requests()[3]; seen.Method != "agents.list" || !slices.Equal(seen.Scopes, []string{"operator.pairing"}) {
		t.Errorf("recorded %s with the scopes %v", seen.Raw, seen.Scopes)
	}
}

func TestBroadcastIsGuardedAndNumberedPerConnection(t *testing.T) {
	r := start(t, standin.Options{})
	reader, approver := r.connect("operator.read"), r.connect("operator.approvals")
	r.Broadcast("chat", client.Params{})
	r.SkipSeq()
	r.Broadcast("tick", client.Params{})

	for conn, want := range map[*client.Conn]int{reader: 3, approver: 2} {
		tick, err := conn.Wait(r.ctx, client.Event("tick"))
		check(t, err)
		if tick.Seq != want {
			t.Errorf("got %s, want seq %d", tick, want)
		}
	}
}

func TestASlowReaderIsDroppedAlone(t *testing.T) {
	r := start(t, standin.Options{MaxBufferedBytes: 1 << 20})
	slow, other := r.connect("operator.read"), r.connect()
	resume := slow.Pause()
	for range 32 {
		r.Broadcast("chat", strings.Repeat("x", 1<<20))
	}
	_, err := other.Call(r.ctx, "health", nil)
	check(t, err)
	resume()
	r.wantClose(slow, websocket.StatusPolicyViolation)
}

func TestCloseEndsEverythingAndFreesThePort(t *testing.T) {
	r := start(t, standin.Options{})
	var conns []*client.Conn
	for range 500 {
		conns = append(conns, r.connect("operator.write"))
	}
	var chats sync.WaitGroup
	for _, conn := range conns[:5] {
		chats.Go(func() {
			if _, err := conn.Call(r.ctx, "chat.send", client.ChatParams("main", "MARK-slow")); err != nil {
				t.Error(err)
			}
		})
	}
	chats.Wait()

	check(t, r.Close())
	if n := r.Connections(); n != 0 {
		t.Errorf("%d connections are left", n)
	}
	r.wantClose(conns[0], websocket.StatusServiceRestart)
	start(t, standin.Options{Addr: r.Addr()}).connect()
}

func TestUnauthenticatedSocketsAreLimited(t *testing.T) {
	r := start(t, standin.Options{MaxHandshakes: 1})
	r.connect()
	waiting, err := client.Dial(r.ctx, "ws://"+r.Addr(), client.Options{})
	check(t, err)
	defer waiting.Close()

	_, err = client.Dial(r.ctx, "ws://"+r.Addr(), client.Options{})
	if refused, ok := errors.AsType[*client.UpgradeError](err); !ok || refused.Status != http.StatusServiceUnavailable {
		t.Errorf("got %v, want 503", err)
	}
}

func TestOptionsDecideWhoGetsIn(t *testing.T) {
	token := client.Auth{Token: gateway.Token}
	forwarded := http.Header{"X-Forwarded-For": {"192.0.2.7"}}
	for name, tc := range map[string]struct {
		options  standin.Options
		auth     client.Auth
		header   http.Header
		admitted bool
	}{
		"no credential":        {},
		"no authentication":    {options: standin.Options{NoAuth: true}, admitted: true},
		"password":             {options: standin.Options{Password: "sesame"}, auth: client.Auth{Password: "sesame"}, admitted: true},
		"token for a password": {options: standin.Options{Password: "sesame"}, auth: token},
		"trusted proxy":        {auth: token, header: forwarded, admitted: true},
		"untrusted proxy":      {options: standin.Options{NoTrustedProxies: true}, auth: token, header: forwarded},
		"TLS":                  {options: standin.Options{TLS: true}, auth: token, admitted: true},
	} {
		t.Run(name, func(t *testing.T) {
			r := start(t, tc.options)
			url, dial := "ws://"+r.Addr(), client.Options{Header: tc.header}
			if tc.options.TLS {
				url, dial.TLS = "wss://"+r.Addr(), &tls.Config{RootCAs: x509.NewCertPool()}
				dial.TLS.RootCAs.AddCert(r.Certificate())
			}
			conn, _, err := client.Open(r.ctx, url, dial, client.Login{Auth: tc.auth})
			if err == nil {
				conn.Close()
			}
			if (err == nil) != tc.admitted {
				t.Errorf("got %v, want admitted = %v", err, tc.admitted)
			}
		})
	}
}
