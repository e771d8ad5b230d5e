package integration

import (
	"bufio"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"scopegate/integration/client"
	"scopegate/integration/gateway"
)

// A consoleSession calls the console's routes as its page does.
type consoleSession struct {
	addr, bearer string
}

// consoleCode runs the command, and returns the code in its link.
func (s *sidecar) consoleCode(t *testing.T) string {
	t.Helper()
	link := decoded[struct {
		URL string `json:"url"`
	}](t, s.command(t, "console", "--json")).URL
	page, code, _ := strings.Cut(link, "#code=")
	_, port, err := net.SplitHostPort(s.ops)
	must(t, err)
	wantEqual(t, "the link", page, "http://127.0.0.1:"+port+"/console/")
	return code
}

func (s *sidecar) consoleSession(t *testing.T) consoleSession {
	t.Helper()
	c := consoleSession{addr: s.ops}
	c.bearer, _ = decoded[params](t, c.signIn(t, s.consoleCode(t)).body)["bearer"].(string)
	return c
}

func (c consoleSession) request(t *testing.T, method, route, body string) *http.Request {
	t.Helper()
	req := newRequest(t, method, c.addr, "/console/api/"+route, body)
	req.Header.Set("Authorization", "Bearer "+c.bearer)
	return req
}

func (c consoleSession) signIn(t *testing.T, code string) response {
	t.Helper()
	return fetch(t, c.request(t, http.MethodPost, "session", `{"code":"`+code+`"}`))
}

func (c consoleSession) call(t *testing.T, method string, p params) response {
	t.Helper()
	body, err := json.Marshal(params{"method": method, "params": p})
	must(t, err)
	return fetch(t, c.request(t, http.MethodPost, "call", string(body)))
}

// do returns the payload of a call that must succeed.
func (c consoleSession) do(t *testing.T, method string, p params) string {
	t.Helper()
	res := c.call(t, method, p)
	answer := decoded[map[string]jsontext.Value](t, res.body)
	if string(answer["ok"]) != "true" {
		t.Fatalf("%s: HTTP %d %s", method, res.status, res.body)
	}
	return string(answer["payload"])
}

// changes opens the stream, and reads its first line.
func (c consoleSession) changes(t *testing.T) *bufio.Scanner {
	t.Helper()
	res, err := http.DefaultTransport.RoundTrip(c.request(t, http.MethodGet, "events", ""))
	must(t, err)
	t.Cleanup(func() { _ = res.Body.Close() })
	lines := bufio.NewScanner(res.Body)
	if !lines.Scan() || res.StatusCode != http.StatusOK {
		t.Fatalf("the stream answers HTTP %d: %v", res.StatusCode, lines.Err())
	}
	return lines
}

// waitChanged does not take the periodic line, which names every topic, for news.
func waitChanged(t *testing.T, lines *bufio.Scanner, topic string) {
	t.Helper()
	for lines.Scan() {
		if changed := decoded[map[string][]string](t, lines.Text())["changed"]; slices.Contains(changed, topic) && len(changed) < 4 {
			return
		}
	}
	t.Fatalf("the stream ended without news of %s: %v", topic, lines.Err())
}

func TestConsoleAPIManagesGuestsAsTheCommandsDo(t *testing.T) {
	s := startSidecar(t, behindIngress)
	c := s.consoleSession(t)
	wantContains(t, "the info", c.do(t, "console.info", nil), `"gateway":"openclaw"`, `"invites":true`)
	wantContains(t, "the agents", c.do(t, "agents.list", nil), `"`+gateway.Hackathon+`"`, `"`+gateway.Payme+`"`)

	inv := decoded[invitation](t, c.do(t, "invite.create", params{"agentIds": []string{gateway.Hackathon}, "label": "Ana"}))
	guest := s.join(t, inv.login())
	wantContains(t, "the invites", c.do(t, "invite.list", nil), inv.ID, `"createdBy":"console"`)
	c.do(t, "guest.pause", params{"id": "Ana"})
	wantTableRow(t, s.command(t, "guests", "list"), "Ana", "paused")
	c.do(t, "guest.resume", params{"id": "Ana"})
	wantContains(t, "the answer", c.call(t, "guest.update", params{"id": "Ana", "budgit": 1}).body, `"ok":false`, "invalid guest.update params")
	c.do(t, "guest.remove", params{"id": "Ana"})
	guest.waitClosed(t)

	asking := deviceLogin("").Device
	id := s.askScopegate(t, knock(asking, gateway.Hackathon, gateway.Payme))
	c.do(t, "device.pair.approve", params{"requestId": id, "role": "collaborator", "scopes": []string{scopeWrite, scopeHackathon}})
	wantSet(t, "the guest's agents", s.join(t, knock(asking)).agents(t).ids(), gateway.Hackathon)

	own := deviceLogin(gateway.Token, scopeWrite)
	id = s.askGateway(t, own)
	wantContains(t, "the requests", c.do(t, "device.pair.list", nil), id)
	c.do(t, "device.pair.approve", params{"requestId": id})
	_, err := s.tryConnect(t, own, from("https", publicAddress))
	must(t, err)

	wantContains(t, "the findings", c.do(t, "console.findings", nil), `{"check":"its configuration can be read","status":"ok"}`, "agent hackathon has only safe tools")
	wantContains(t, "the log", s.Output(), `"caller":"console","address":"127.0.0.1","method":"guest.remove"`)
	wantLacks(t, "the log", s.Output(), c.bearer, inv.Code)
}

func TestConsoleAPISharesAnAgent(t *testing.T) {
	h := startStandInHost(t)
	c, share := h.consoleSession(t), params{"agentId": gateway.Hackathon}
	wantContains(t, "the findings", c.do(t, "console.findings", nil), `has only safe tools","status":"fail"`, `"fixable":true`)

	share["hash"] = decoded[params](t, c.do(t, "share.plan", share))["hash"]
	inv := decoded[invitation](t, c.do(t, "share.apply", share))

	guest := h.join(t, inv.login())
	guest.chat(t, guest.newKey())
	wantContains(t, "the findings", c.do(t, "console.findings", nil), `hackathon has only safe tools","status":"ok"`)
	wantContains(t, "the QR code", c.do(t, "console.qr", params{"text": "hi"}), `{"size":29,"path":"M4 4h1v1h-1zM5 4h1v1h-1z`)
	wantContains(t, "the answer", c.call(t, "console.qr", params{"text": strings.Repeat("x", 5000)}).body, "at most")
}

func TestConsoleAPITellsOfChangesAndRefusals(t *testing.T) {
	skipIfSlow(t)
	s := startSidecar(t)
	c, owner := s.consoleSession(t), s.connect(t, ownerLogin())
	for topic, change := range map[string]func(){
		"invites":  func() { owner.invite(t, params{}) },
		"guests":   func() { owner.do(t, "guest.pause", params{"id": "viewer"}) },
		"refusals": func() { s.connect(t, guestToken.login()).call(t, "config.get", nil) },
	} {
		lines := c.changes(t)
		change()
		waitChanged(t, lines, topic)
	}
	id := s.askScopegate(t, knock(deviceLogin("").Device, gateway.Hackathon))
	lines := c.changes(t)
	owner.do(t, "device.pair.reject", params{"requestId": id})
	waitChanged(t, lines, "requests")

	c.call(t, "guest.pause", params{"id": "nobody"})
	refusals := c.do(t, "console.refusals", nil)
	wantContains(t, "the refusals", refusals, `"caller":"token:guest"`, `"method":"config.get"`, `"reason":"METHOD_FORBIDDEN"`, `"count":1`)
	wantLacks(t, "the refusals", refusals, "GUEST_UNKNOWN")

	wantEqual(t, "signing out", fetch(t, c.request(t, http.MethodDelete, "session", "")).status, http.StatusOK)
	for lines.Scan() {
		wantContains(t, "a line", lines.Text(), "changed")
	}
	must(t, lines.Err())
	wantEqual(t, "a call after that", c.call(t, "guest.list", nil).status, http.StatusUnauthorized)
}

func TestConsoleAPIGivesNothingWithoutItsCredential(t *testing.T) {
	skipIfSlow(t)
	s := startSidecar(t)
	code, nobody := s.consoleCode(t), consoleSession{addr: s.ops}
	for _, secret := range []string{"", code, gateway.Token, adminToken.Secret} {
		c := consoleSession{s.ops, secret}
		wantEqual(t, "a call", c.call(t, "guest.list", nil).status, http.StatusUnauthorized)
		wantEqual(t, "the stream", fetch(t, c.request(t, http.MethodGet, "events", "")).status, http.StatusUnauthorized)
	}

	fromControlUI := nobody.request(t, http.MethodPost, "session", `{"code":"`+code+`"}`)
	fromControlUI.Header.Set("Origin", "http://"+s.addr)
	refused := fetch(t, fromControlUI)
	wantEqual(t, "the Control UI's origin", refused.status, http.StatusForbidden)
	wantEqual(t, "its CORS header", refused.header.Get("Access-Control-Allow-Origin"), "")
	wantLacks(t, "the public listener's answer", consoleSession{addr: s.addr}.signIn(t, code).body, "expiresAtMs")

	wantEqual(t, "the link's first use", nobody.signIn(t, code).status, http.StatusOK)
	used, wrong := nobody.signIn(t, code), nobody.signIn(t, "wrong")
	wantEqual(t, "its second", used.status, http.StatusUnauthorized)
	wantEqual(t, "what a used code is told", used.body, wrong.body)

	c := s.consoleSession(t)
	for _, method := range []string{"config.get", "chat.send", "console.link", "device.token.rotate", "device.pair.setupCode", "made.up", ""} {
		wantContains(t, method, c.call(t, method, nil).body, "METHOD_UNKNOWN")
	}
	for _, body := range []string{"", "[]", "{", `{"method":"guest.list","method":"config.get"}`} {
		wantEqual(t, "the status for "+body, fetch(t, c.request(t, http.MethodPost, "call", body)).status, http.StatusBadRequest)
	}
	_, err := s.tryConnect(t, showing(c.bearer, nil), client.Options{})
	wantTurnedAway(t, err)
	s.connect(t, adminToken.login()).wantForbidden(t, "CONSOLE_OWNER_ONLY", "console.link", nil)
	wantContains(t, "a guest's answer", s.connect(t, guestToken.login()).call(t, "console.link", nil).String(), "FORBIDDEN")
	wantLacks(t, "the log", s.Output(), code, c.bearer, "made.up")

	page := s.probe(t, "/console/")
	wantContains(t, "the page's policy", page.header.Get("Content-Security-Policy"), "frame-ancestors 'none'")
	wantEqual(t, "its Referrer-Policy", page.header.Get("Referrer-Policy"), "no-referrer")

	c.changes(t) // which must not hold up the shutdown
	s.Stop()
	wantEqual(t, "the exit code", s.ExitCode(), 0)
	s.relaunch(t)
	wantEqual(t, "a call after a restart", consoleSession{s.ops, c.bearer}.call(t, "guest.list", nil).status, http.StatusUnauthorized)
}

// A tunnel, such as kubectl port-forward, arrives from loopback with the browser's own port in Host.
func TestConsoleAPIThroughAForwardedPort(t *testing.T) {
	skipIfSlow(t)
	s := startSidecar(t, env{"SCOPEGATE_LOCAL_TRUST": "false", "SCOPEGATE_PASSTHROUGH": "false", "SCOPEGATE_PUBLIC_URL": "https://agents.example"})
	link, err := url.Parse(strings.Fields(s.command(t, "console", "--url", "http://localhost:9000"))[0])
	must(t, err)
	wantEqual(t, "the link", link.Host+link.Path, "localhost:9000/console/")

	req := consoleSession{addr: s.ops}.request(t, http.MethodPost, "session", `{"code":"`+strings.TrimPrefix(link.Fragment, "code=")+`"}`)
	req.Host = link.Host
	req.Header.Set("Origin", "http://"+link.Host)
	wantContains(t, "the answer", fetch(t, req).body, `"bearer"`)

	s.wantCommandFails(t, "must be https", "console", "--url", "http://ops.example")
	for _, bad := range []string{"", "9000", "localhost:9000", "https://ops.example/admin", "ftp://localhost"} {
		s.wantCommandFails(t, "such as http://127.0.0.1:9000", "console", "--url", bad)
	}
}

func TestConsoleAPIOverTLSBesidePlaintextProbes(t *testing.T) {
	skipIfSlow(t)
	pair, trust := newCertificate(t, "127.0.0.1")
	s := startSidecar(t, env{"SCOPEGATE_TLS_CERT": writeFile(t, "tls.crt", pair["tls.crt"]), "SCOPEGATE_TLS_KEY": writeFile(t, "tls.key", pair["tls.key"])})
	silent, err := new(net.Dialer).DialContext(patience(t), "tcp", s.ops)
	must(t, err)
	defer silent.Close()

	req := consoleSession{addr: s.ops}.request(t, http.MethodPost, "session", `{"code":"`+s.consoleCode(t)+`"}`)
	req.URL.Scheme, req.Host = "https", "agents.example:18781"
	req.Header.Set("Origin", "https://agents.example:18781")
	res, err := (&http.Transport{TLSClientConfig: trust}).RoundTrip(req)
	must(t, err)
	defer res.Body.Close()

	wantEqual(t, "the status", res.StatusCode, http.StatusOK)
	wantEqual(t, "/livez", s.probe(t, "/livez").body, "ok\n")
	s.Stop()
	wantEqual(t, "the exit code", s.ExitCode(), 0)
}

func TestConsoleAPITurnedOff(t *testing.T) {
	skipIfSlow(t)
	s := startSidecar(t, env{"SCOPEGATE_CONSOLE": "false"})
	s.wantCommandFails(t, "SCOPEGATE_CONSOLE=false", "console")
	wantEqual(t, "the page", s.probe(t, "/console/").status, http.StatusNotFound)
	wantEqual(t, "signing in", consoleSession{addr: s.ops}.signIn(t, "any").status, http.StatusNotFound)
	wantEqual(t, "/metrics", s.probe(t, "/metrics").status, http.StatusOK)
}
