package integration

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"scopegate/config"
	"scopegate/integration/client"
	"scopegate/integration/gateway"
)

const plaintextFlag = "OPENCLAW_ALLOW_PLAINTEXT_PRIVATE_WS"

// transportRule says who may speak plaintext, with the flag and without it.
// Callers and the upstream are held to the same rule.
var transportRule = []struct {
	host          string
	always, onLAN bool
}{
	{host: "127.0.0.1", always: true},
	{host: "::1", always: true},
	{host: lanAddress, onLAN: true},
	{host: "10.1.2.3", onLAN: true},
	{host: "172.31.0.1", onLAN: true},
	{host: "100.64.0.1", onLAN: true},
	{host: "fd12::1", onLAN: true},
	{host: publicAddress},
	{host: "172.32.0.1"},
	{host: "100.128.0.1"},
	{host: "2001:db8::1"},
	{host: "laptop.example"},
	{host: "192.168.1.20.example"},
}

func TestPlaintextCallers(t *testing.T) {
	for name, flag := range map[string]string{"without the flag": "", "with the flag": "1"} {
		s := startSidecar(t, behindIngress, env{plaintextFlag: flag})
		for _, tc := range transportRule {
			t.Run(name+"/"+tc.host, func(t *testing.T) {
				guest, err := s.tryConnect(t, guestToken.login(), from("http", tc.host))
				if tc.always || tc.onLAN && flag != "" {
					must(t, err)
					wantSet(t, "agents", guest.agents(t).ids(), gateway.Hackathon)
					return
				}
				wantSecurityError(t, wantTurnedAway(t, err))

				owner := deviceLogin(gateway.Token, scopeAdmin)
				_, err = s.tryConnect(t, owner, from("http", tc.host))
				wantSecurityError(t, wantTurnedAway(t, err))
				s.tap.wantNeverSaw(t, owner.Device.ID)

				req := newRequest(t, http.MethodGet, s.addr, "/", "")
				req.Header = from("http", tc.host).Header
				res := fetch(t, req)
				wantEqual(t, "HTTP status", res.status, http.StatusForbidden)
				wantSecurityError(t, res.body)
			})
		}
	}
}

func wantSecurityError(t *testing.T, text string) {
	t.Helper()
	if !strings.HasPrefix(text, "SECURITY ERROR") {
		t.Errorf("the refusal is %q, want a SECURITY ERROR", text)
	}
	wantContains(t, "the remedies", text, "wss://", plaintextFlag)
}

// This loads the settings without starting a sidecar, so that nothing is dialled.
func TestPlaintextUpstream(t *testing.T) {
	for name, flag := range map[string]string{"without the flag": "", "with the flag": "1"} {
		for _, tc := range transportRule {
			t.Run(name+"/"+tc.host, func(t *testing.T) {
				load := func(scheme string) error {
					_, err := config.Load(env{
						"SCOPEGATE_UPSTREAM":     scheme + "://" + net.JoinHostPort(tc.host, "18789"),
						"SCOPEGATE_STATE_DIR":    t.TempDir(),
						"OPENCLAW_GATEWAY_TOKEN": gateway.Token,
						plaintextFlag:            flag,
					})
					return err
				}
				must(t, load("wss"))
				if err := load("ws"); tc.always || tc.onLAN && flag != "" {
					must(t, err)
				} else {
					wantContains(t, "the error", fmt.Sprint(err), "SECURITY ERROR")
				}
			})
		}
	}
}

func TestLoopbackStillNeedsScope(t *testing.T) {
	s := startSidecar(t)

	s.connect(t, readToken.login()).do(t, "agents.list", nil)
	s.connect(t, client.Backend(gateway.Token, scopePairing)).wantForbidden(t, "MISSING_SCOPE", "agents.list", nil)
	s.connect(t, readToken.login()).wantForbidden(t, "MISSING_SCOPE", "device.pair.list", nil)
}

func TestPrivatePlaintextNeedsACredential(t *testing.T) {
	s := startSidecar(t, behindIngress, env{plaintextFlag: "1"})

	_, err := s.tryConnect(t, client.Backend("", scopeRead), from("http", lanAddress))

	wantTurnedAway(t, err)
}

func TestOnlyATrustedProxySpeaksForTheCaller(t *testing.T) {
	s := startSidecar(t, behindIngress)

	t.Run("its word for TLS counts", func(t *testing.T) {
		_, err := s.tryConnect(t, guestToken.login(), from("https", publicAddress))
		must(t, err)
	})
	t.Run("a hop that the client wrote does not", func(t *testing.T) {
		_, err := s.tryConnect(t, guestToken.login(), from("http", "127.0.0.1, "+publicAddress))
		wantSecurityError(t, wantTurnedAway(t, err))
	})
}

func TestBrowserOrigins(t *testing.T) {
	s := startSidecar(t, env{"SCOPEGATE_ALLOWED_ORIGINS": "https://app.example,https://ops.example:8443"})
	for origin, allowed := range map[string]bool{
		"http://" + s.addr:                 true,
		"https://app.example":              true,
		"https://ops.example:8443":         true,
		"https://other.example":            false,
		"http://app.example":               false,
		"https://ops.example":              false,
		"https://app.example.evil.example": false,
		"http://127.0.0.1":                 false,
		"null":                             false,
	} {
		t.Run(strings.Replace(origin, s.addr, "itself", 1), func(t *testing.T) {
			_, err := s.tryConnect(t, guestToken.login(), client.Options{Header: http.Header{"Origin": {origin}}})
			if allowed {
				must(t, err)
			} else {
				wantContains(t, "the refusal", wantTurnedAway(t, err), "SCOPEGATE_ALLOWED_ORIGINS")
			}
		})
	}
}

func TestTLSListener(t *testing.T) {
	settings, trust := selfSigned(t)
	s := startSidecar(t, settings)

	for _, login := range []client.Login{guestToken.login(), ownerLogin()} {
		c, err := s.tryConnect(t, login, client.Options{TLS: trust})
		must(t, err)
		c.do(t, "agents.list", nil)
	}
	if conn, err := client.Dial(patience(t), "ws://"+s.addr, client.Options{}); err == nil {
		conn.Close()
		t.Error("the TLS listener took a plaintext WebSocket")
	}
}

// selfSigned returns the settings for a certificate for 127.0.0.1, which it
// borrows from httptest, and a client configuration that trusts it.
func selfSigned(t *testing.T) (env, *tls.Config) {
	t.Helper()
	lender := httptest.NewTLSServer(nil)
	defer lender.Close()
	key, err := x509.MarshalPKCS8PrivateKey(lender.TLS.Certificates[0].PrivateKey)
	must(t, err)
	write := func(name, kind string, der []byte) string {
		return writeFile(t, name, string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der})))
	}
	roots := x509.NewCertPool()
	roots.AddCert(lender.Certificate())
	return env{
		"SCOPEGATE_TLS_CERT": write("tls.crt", "CERTIFICATE", lender.Certificate().Raw),
		"SCOPEGATE_TLS_KEY":  write("tls.key", "PRIVATE KEY", key),
	}, &tls.Config{RootCAs: roots}
}
