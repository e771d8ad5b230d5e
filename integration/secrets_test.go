package integration

import (
	"crypto/rand"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"scopegate/integration/client"
	"scopegate/integration/gateway"
	"scopegate/integration/standin"
)

// showEveryWay presents a secret in each place where one is looked for, and in
// some where a user may put it by mistake.
func showEveryWay(t *testing.T, s *sidecar, secret string) {
	t.Helper()
	for _, auth := range []client.Auth{{Token: secret}, {Password: secret}, {DeviceToken: secret}, {BootstrapToken: secret}, {InviteCode: secret}} {
		_, _ = s.tryConnect(t, client.Login{Auth: auth, Device: client.NewDevice()}, client.Options{}) // it is the log that matters
	}
	for _, target := range []string{"/?token=" + secret, "/" + secret} {
		if conn, _, err := client.Open(patience(t), s.url()+target, client.Options{}, client.Login{}); err == nil {
			conn.Close()
		}
		fetch(t, newRequest(t, http.MethodGet, s.addr, target, ""))
	}
	fetch(t, s.bearer(secret).with("Cookie", "token="+secret).request(t, "GET /v1/models?token="+secret, nil))
	fetch(t, s.bearer(secret).request(t, "POST /tools/invoke", params{secret: secret}))

	broken := s.dial(t, client.Options{})
	must(t, broken.SendText(patience(t), []byte(`{"type":"req","id":"1","method":"connect","params":{"auth":{"token":`+secret+`}}}`)))
	broken.waitClosed(t)
}

func TestSecretsStayOutOfDebugLogs(t *testing.T) {
	// A gateway of its own, since a real one would lock out so many wrong secrets.
	if installed != nil {
		t.Skip("runs on the stand-in alone")
	}
	gw, err := standin.Start(usualStandIn)
	must(t, err)
	t.Cleanup(func() { must(t, gw.Close()) })
	s, replace := startWithTokenFile(t, writeInPlace, tokenFile(t, guestToken, adminToken),
		env{"SCOPEGATE_UPSTREAM": "ws://" + gw.Addr(), "SCOPEGATE_LOG_LEVEL": "debug"})

	owner := s.join(t, deviceLogin(gateway.Token, scopeAdmin))
	used, unused := owner.invite(t, params{}), owner.invite(t, params{})
	guest := s.join(t, used.login())
	message, _ := guest.chat(t, "main")
	secrets := []string{
		gateway.Token, guestToken.Secret, adminToken.Secret, used.Code, unused.Code,
		owner.hello.Auth.DeviceToken, guest.hello.Auth.DeviceToken, "mistyped-" + rand.Text(),
	}
	for _, secret := range secrets {
		showEveryWay(t, s, secret)
	}

	// Errors are what quote their input.
	inBadFile := strings.ToLower(rand.Text())
	for i, text := range []string{
		`tokens: [{token: "` + inBadFile,
		`tokens: [` + inBadFile + `]`,
		`tokens: [{token: *` + inBadFile + `}]`,
		`tokens: [{` + inBadFile + `: [read]}]`,
		`tokens: [{token: read, scopes: [` + inBadFile + `]}]`,
	} {
		replace(text)
		eventually(t, "a complaint about "+text, func() bool { return strings.Count(s.Output(), "the token file is bad") > i })
	}
	must(t, gw.Close())
	for _, secret := range secrets[:2] {
		showEveryWay(t, s, secret)
	}

	told := s.probe(t, "/readyz").body + s.probe(t, "/metrics").body + s.wholeLog()
	wantContains(t, "the log", s.Output(), `"event":"refusal"`, `"event":"grant"`, "not ready")
	for _, secret := range append(secrets, inBadFile, message) {
		wantLacks(t, "what an operator is told", strings.ToLower(told), strings.ToLower(secret))
	}
}

// Only a gateway that fails in the middle of a request brings out the debug
// lines, and Go's errors for that quote the URL.
func TestSecretsStayOutOfUpstreamErrors(t *testing.T) {
	skipIfSlow(t)
	upstream := startTap(t, shared.Addr())
	failing := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Query().Has("token") {
			panic(http.ErrAbortHandler)
		}
		upstream.ServeHTTP(w, r)
	}))
	t.Cleanup(failing.Close)
	s := startSidecar(t, env{"SCOPEGATE_UPSTREAM": "ws://" + failing.Listener.Addr().String(), "SCOPEGATE_LOG_LEVEL": "debug"})
	target := "/?token=" + gateway.Token

	wantEqual(t, "the status", fetch(t, newRequest(t, http.MethodGet, s.addr, target, "")).status, http.StatusServiceUnavailable)
	_, _, err := client.Open(patience(t), s.url()+target, client.Options{}, ownerLogin())
	wantRefusal(t, err, "GATEWAY_UNREACHABLE")

	log := s.wholeLog()
	wantContains(t, "the log", log, `"DEBUG","msg":"forwarding failed"`, `"DEBUG","msg":"connecting to the gateway failed"`)
	wantLacks(t, "the log", log, gateway.Token)
}

// With the gateway's secret, a reader would be its owner.
func TestConfinementKeepsTheSecretOutOfAReadersConfig(t *testing.T) {
	reader := startSidecar(t).connect(t, readToken.login())

	wantContains(t, "the config", string(reader.do(t, "config.get", nil).Payload), `"sourceConfig"`, `"hash"`)
	reader.tap.answerAll(t, "config.get", `{"valid":true,"aLaterCopy":"`+gateway.Token+`"}`)
	reader.do(t, "config.get", nil)

	reader.wantNeverTold(t, gateway.Token)
}
