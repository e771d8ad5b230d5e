package integration

import (
	"bytes"
	"fmt"
	"net/http"
	"slices"
	"sync"
	"testing"

	"github.com/coder/websocket"
	"github.com/go-json-experiment/json/jsontext"

	"scopegate/integration/client"
	"scopegate/integration/gateway"
)

func TestOwnerWorksAsBefore(t *testing.T) {
	owner := startSidecar(t).connect(t, deviceLogin(gateway.Token, scopeAdmin))

	wantEqual(t, "role", owner.hello.Auth.Role, "operator")
	wantSet(t, "advertised methods", owner.hello.Features.Methods, connectDirect(t, ownerLogin()).hello.Features.Methods...)
	wantSet(t, "agents", owner.agents(t).ids(), gateway.Main, gateway.Hackathon, gateway.Payme)
	owner.do(t, "config.get", nil)
	owner.chat(t, mainSession(gateway.Main))

	// Plugins add methods, so the gateway is the one to say that it has none such.
	owner.call(t, "someplugin.ping", nil)
	owner.tap.lastCall(t, "someplugin.ping")
}

func TestPassThroughHandshakeIsByteExact(t *testing.T) {
	s := startSidecar(t)
	var fromGateway sync.Map
	s.tap.dropFrames(func(frame []byte) bool {
		fromGateway.Store(string(frame), true)
		return false
	})

	for name, v2 := range map[string]bool{"v3 proof": false, "v2 proof": true} {
		t.Run(name, func(t *testing.T) {
			owner := s.dial(t, client.Options{})
			challenge, err := owner.Challenge(patience(t))
			must(t, err)
			login := deviceLogin(gateway.Token, scopeRead)
			login.ProofV2 = v2
			connect, err := client.Request("hello", "connect", login.Params(challenge))
			must(t, err)
			must(t, (*jsontext.Value)(&connect).Indent()) // re-encoding would lose this

			must(t, owner.SendText(patience(t), connect))
			hello := owner.wait(t, client.AnswerTo("hello"))

			wantEqual(t, "scopes", payload[client.Hello](t, hello).Auth.Scopes, []string{scopeRead})
			if len(s.tap.find(func(req request) bool { return bytes.Equal(req.raw, connect) })) != 1 {
				t.Errorf("the gateway received %s, want %s", s.tap.lastCall(t, "connect"), connect)
			}
			for _, frame := range []client.Frame{owner.Frames()[0], hello} {
				if _, ok := fromGateway.Load(string(frame.Raw)); !ok {
					t.Errorf("the gateway did not send these bytes: %s", frame)
				}
			}
		})
	}
}

func TestGatewayDeviceTokenPassesThrough(t *testing.T) {
	s := startSidecar(t)
	login := deviceLogin(gateway.Token, scopeRead)
	login.Auth = client.Auth{DeviceToken: s.connect(t, login).hello.Auth.DeviceToken}

	device := s.connect(t, login)

	wantEqual(t, "the credential upstream", s.tap.connectParams(t, device.link(t)).Auth, login.Auth)
	device.wantForbidden(t, "MISSING_SCOPE", "chat.send", client.ChatParams("main", "hello"))
}

func TestNodeWorksAsBefore(t *testing.T) {
	login := deviceLogin(gateway.Token)
	login.Role, login.ClientID, login.Mode = "node", "node-host", "node"
	s := startSidecar(t)
	node := s.connect(t, login)

	wantEqual(t, "role", node.hello.Auth.Role, "node")
	node.do(t, "skills.bins", nil)

	// Neither role may use the other's methods, not even with admin.
	for method, c := range map[string]*caller{"agents.list": node, "node.event": s.connect(t, adminToken.login())} {
		if answer := c.call(t, method, nil); answer.OK {
			t.Errorf("role %s called %s: %s", c.hello.Auth.Role, method, answer)
		}
		c.flush(t)
		s.tap.wantNeverSaw(t, method)
	}
}

func TestWrongCredentialGetsTheGatewaysAnswer(t *testing.T) {
	s := startSidecar(t)
	for secret, detailsCode := range map[string]string{
		"not-the-token-0123456789": "AUTH_TOKEN_MISMATCH",
		guestToken.Secret + "0":    "AUTH_TOKEN_MISMATCH",
		"":                         "AUTH_TOKEN_MISSING",
	} {
		t.Run(fmt.Sprintf("%q", secret), func(t *testing.T) {
			stranger := s.dial(t, client.Options{})
			_, err := stranger.Connect(patience(t), deviceLogin(secret, scopeRead))

			wantRefusal(t, err, detailsCode)
			wantEqual(t, "close code", stranger.waitClosed(t).Code, websocket.StatusPolicyViolation)
		})
	}
}

// A gateway pairs any device that shows its secret from loopback. Behind a
// blind forwarder that would be every device.
func TestRemoteDeviceIsNotPairedSilently(t *testing.T) {
	s := startSidecar(t, behindIngress)
	owner := connectDirect(t, ownerLogin())
	login := deviceLogin(gateway.Token, scopeAdmin)

	remote := s.dial(t, from("https", publicAddress))
	_, err := remote.Connect(patience(t), login)

	refusal := wantRefusal(t, err, "PAIRING_REQUIRED")
	wantContains(t, "the refusal", refusal.Message, "pairing required")
	wantEqual(t, "close code", remote.waitClosed(t).Code, websocket.StatusPolicyViolation)
	wantUnpaired(t, owner, login.Device)

	owner.do(t, "device.pair.approve", params{"requestId": refusal.Details.RequestID})
	remote, err = s.tryConnect(t, login, from("https", publicAddress))
	must(t, err)
	remote.do(t, "config.get", nil)
}

func TestForwardingHeadersEarnNoLocalTrust(t *testing.T) {
	owner := connectDirect(t, ownerLogin())
	for name, tc := range map[string]struct {
		settings env
		opts     client.Options
	}{
		"an untrusted peer forwards a stranger": {nil, from("https", publicAddress)},
		"an untrusted peer claims loopback":     {nil, from("https", "127.0.0.1")},
		"an untrusted peer sends Forwarded":     {nil, client.Options{Header: http.Header{"Forwarded": {"for=" + publicAddress}}}},
		"an untrusted peer sends X-Real-IP":     {nil, client.Options{Header: http.Header{"X-Real-Ip": {publicAddress}}}},
		"a client forges the first hop":         {behindIngress, from("https", "127.0.0.1, "+publicAddress)},
	} {
		t.Run(name, func(t *testing.T) {
			login := deviceLogin(gateway.Token, scopeAdmin)
			_, err := startSidecar(t, tc.settings).tryConnect(t, login, tc.opts)

			wantTurnedAway(t, err)
			wantUnpaired(t, owner, login.Device)
		})
	}
}

// The gateway admits this login from afar, but gives it none of the scopes that
// it claims.
func TestPassThroughScopesComeFromTheHello(t *testing.T) {
	remote, err := startSidecar(t, behindIngress).tryConnect(t, ownerLogin(), from("https", publicAddress))
	must(t, err)

	wantSet(t, "scopes", remote.hello.Auth.Scopes)
	remote.wantForbidden(t, "MISSING_SCOPE", "agents.list", nil)
}

func wantUnpaired(t *testing.T, owner *caller, device *client.Device) {
	t.Helper()
	type entry struct {
		DeviceID string `json:"deviceId"`
	}
	list := payload[struct {
		Paired []entry `json:"paired"`
	}](t, owner.do(t, "device.pair.list", nil))
	if slices.Contains(list.Paired, entry{device.ID}) {
		t.Error("the gateway has paired the device")
	}
}
