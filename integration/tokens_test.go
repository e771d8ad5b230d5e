package integration

import (
	"slices"
	"strings"
	"testing"

	"github.com/coder/websocket"

	"scopegate/integration/client"
	"scopegate/integration/gateway"
	"scopegate/integration/openclaw"
)

func TestConnectionGetsWhatRequestAndGrantBothCover(t *testing.T) {
	s := startSidecar(t)
	for name, tc := range map[string]struct {
		login client.Login
		role  string
		scope string // the widest that it gets
	}{
		"the whole grant by default": {writeToken.login(), "operator", scopeWrite},
		"less on request":            {writeToken.login(scopeRead), "operator", scopeRead},
		"admin on a write grant":     {writeToken.login(scopeAdmin), "operator", scopeWrite},
		"write on a read grant":      {readToken.login(scopeWrite, scopePairing), "operator", scopeRead},
		"write on an admin grant":    {adminToken.login(scopeWrite), "operator", scopeWrite},
		"confined":                   {guestToken.login(), "collaborator", scopeWrite},
		"confined, asking for admin": {deviceLogin(guestToken.Secret, scopeAdmin, scopePairing), "collaborator", scopeWrite},
		"confined and read-only":     {viewerToken.login(scopeAdmin), "collaborator", scopeRead},
	} {
		t.Run(name, func(t *testing.T) {
			c := s.connect(t, tc.login)
			upstream := s.tap.connectParams(t, c.link(t))

			wantEqual(t, "role", c.hello.Auth.Role, tc.role)
			wantSet(t, "scopes in the hello", widestScopes(c.hello.Auth.Scopes), tc.scope)
			linkScopes := []string{tc.scope}
			if tc.role == "collaborator" && tc.scope == scopeWrite && has(openclaw.AsksQuestions) {
				linkScopes = append(linkScopes, "operator.questions") // or it would not hear its agent ask
			}
			wantSet(t, "scopes upstream", widestScopes(upstream.Scopes), linkScopes...)
			wantEqual(t, "client upstream", upstream.Client.ID, "gateway-client")
			c.wantNeverTold(t, gateway.Token)
			s.tap.wantNeverSaw(t, tc.login.Auth.Token)
		})
	}
}

// widestScopes leaves out agent limits, and read where write implies it.
func widestScopes(scopes []string) []string {
	return slices.DeleteFunc(slices.Clone(scopes), func(scope string) bool {
		return strings.HasPrefix(scope, "agents:") || scope == scopeRead && slices.Contains(scopes, scopeWrite)
	})
}

func TestMissingScopeIsShapedAsTheGateways(t *testing.T) {
	s := startSidecar(t)
	for _, tok := range []token{readToken, viewerToken} {
		t.Run(tok.Name, func(t *testing.T) {
			refusal := s.connect(t, tok.login()).wantForbidden(t, "MISSING_SCOPE", "chat.send", client.ChatParams("main", "hello"))

			wantEqual(t, "message", refusal.Message, "missing scope: operator.write")
			wantEqual(t, "missingScope", refusal.Details.MissingScope, scopeWrite)
			wantSet(t, "requiredScopes", refusal.Details.RequiredScopes, scopeWrite)
		})
	}
}

func TestUnlistedMethodNeedsAdmin(t *testing.T) {
	s := startSidecar(t)
	for _, method := range []string{"someplugin.ping", "config.future", "wizard.future", "Agents.List", "agents.list "} {
		refusal := s.connect(t, writeToken.login()).wantForbidden(t, "MISSING_SCOPE", method, nil)
		wantEqual(t, "the scope for "+method, refusal.Details.MissingScope, scopeAdmin)
	}

	s.connect(t, adminToken.login()).call(t, "someplugin.ping", nil)
	s.tap.lastCall(t, "someplugin.ping")
}

func TestStaticTokenCannotBeANode(t *testing.T) {
	login := deviceLogin(adminToken.Secret)
	login.Role, login.ClientID, login.Mode = "node", "node-host", "node"

	_, err := startSidecar(t).tryConnect(t, login, client.Options{})

	wantTurnedAway(t, err)
}

func TestDeviceProofIsChecked(t *testing.T) {
	s := startSidecar(t)
	for name, alter := range map[string]func(*client.ConnectParams){
		"other scopes": func(p *client.ConnectParams) { p.Scopes = []string{scopeWrite} },
		"other key":    func(p *client.ConnectParams) { p.Device.PublicKey = client.NewDevice().PublicKey },
		"other challenge": func(p *client.ConnectParams) {
			*p = deviceLogin(guestToken.Secret).Params(client.Challenge{Nonce: "old", TS: p.Device.SignedAt})
		},
	} {
		t.Run(name, func(t *testing.T) {
			c := s.dial(t, client.Options{})
			challenge, err := c.Challenge(patience(t))
			must(t, err)
			connect := deviceLogin(guestToken.Secret, scopeRead).Params(challenge)
			alter(&connect)

			if answer := c.call(t, "connect", connect); answer.OK {
				t.Fatalf("connected: %s", answer)
			}
			wantEqual(t, "close code", c.waitClosed(t).Code, websocket.StatusPolicyViolation)
		})
	}
}
