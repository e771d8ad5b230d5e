package integration

import (
	"slices"
	"strings"
	"testing"

	"scopegate/integration/client"
	"scopegate/integration/gateway"
	"scopegate/integration/openclaw"
	"scopegate/methodmap"
)

func TestEverythingAdvertisedHasARow(t *testing.T) {
	features := connectDirect(t, ownerLogin()).hello.Features
	if len(features.Methods) == 0 || len(features.Events) == 0 {
		t.Fatalf("the gateway advertises %+v", features)
	}

	wantSet(t, "methods without a row", slices.DeleteFunc(features.Methods, methodmap.KnownMethod))
	wantSet(t, "events without a row", slices.DeleteFunc(features.Events, methodmap.KnownEvent))
}

// Each action of a plugin registers its own scopes, so only the gateway can
// refuse one without ever being wrong.
const pluginAction = "plugins.sessionAction"

// A probe is a call that is made to learn whether it is allowed.
type probe struct {
	method string
	params params
}

// probes has one for every method, and more where the params decide the scope.
// Their params fit no schema, so a gateway that allows one still does nothing.
func probes() []probe {
	all := []probe{
		{"agent", params{"message": "/reset"}},
		{"agent", params{"message": "/NEW please"}},
		{"agent", params{"message": "/newer"}},
		{"sessions.create", params{"incognito": true}},
		{"sessions.create", params{"permissionMode": "full"}},
		{"sessions.create", params{"toolOverrides": params{}}},
		{"node.invoke", params{"command": "browser.proxy"}},
		{"node.invoke", params{"command": "camera.snap"}},
		{"fs.listDir", params{"nodeId": "none"}},
		{"environments.list", params{"runtimeId": "none"}},
		{"talk.config", params{"includeSecrets": true}},
		{"channels.pairing.approve", params{"bootstrapCommandOwner": true}},
	}
	for _, method := range methodmap.Methods() {
		switch {
		case method == "connect", strings.HasPrefix(method, "invite."), strings.HasPrefix(method, "guest."), method == "console.link": // not the gateway's to judge
		case method == "node.canvas.capability.refresh": // for nodes; the newest release has forgotten it
		case method == pluginAction: // without these it skips the scope check and rejects the params
			all = append(all, probe{method, params{"pluginId": "none", "actionId": "none"}})
		default:
			all = append(all, probe{method, params{}})
		}
	}
	for _, p := range all {
		p.params["noSuchParam"] = true
	}
	// These two rules look at which params are present, so the key is left out instead.
	return append(all,
		probe{"sessions.patch", params{"label": "x"}},
		probe{"sessions.delete", params{"archivedOnly": true}},
	)
}

// missingScope returns the scope for want of which a call was refused, if any.
func missingScope(answer client.Frame) string {
	if answer.Error == nil {
		return ""
	}
	if scope, ok := strings.CutPrefix(answer.Error.Message, "missing scope: "); ok {
		return scope
	}
	return ""
}

func TestScopeParityWithTheGateway(t *testing.T) {
	s := startSidecar(t)
	all := probes()
	newest := shared.Release() == openclaw.Newest
	advertised := connectDirect(t, ownerLogin()).hello.Features.Methods

	// With no scope at all nothing runs, and each refusal names the scope needed.
	scopeless := connectDirect(t, client.Backend(gateway.Token))
	needs := make([]string, len(all))
	for i, p := range all {
		needs[i] = missingScope(scopeless.call(t, p.method, p.params))
	}

	names := []string{"read", "write", "admin", "pairing", "approvals"}
	if newest {
		names = append(names, "questions", "talk", "talk.secrets", "sessions.read", "sessions.write")
	}
	for _, name := range names {
		t.Run(name, func(t *testing.T) {
			scope := "operator." + name
			direct := connectDirect(t, client.Backend(gateway.Token, scope))
			proxied := s.connect(t, adminToken.login(scope))

			var allowed, refused []probe
			for i, p := range all {
				switch {
				case needs[i] == "": // open to all, or for nodes
				case surelyAllows(scope, needs[i], p), missingScope(direct.call(t, p.method, p.params)) == "":
					allowed = append(allowed, p)
				default:
					refused = append(refused, p)
				}
			}
			t.Logf("the gateway allows %d calls and refuses %d", len(allowed), len(refused))
			if len(allowed)+len(refused) < len(all)*9/10 {
				t.Fatal("the gateway judged too few calls by scope")
			}

			wantRefused(t, proxied, refused, func(method string) bool {
				// Where releases differ the table follows the newest, and leaves
				// it to the others to refuse more.
				return newest && slices.Contains(advertised, method) && method != pluginAction
			})
			if newest {
				wantAllowed(t, proxied, allowed)
			}
		})
	}
}

// surelyAllows spares the gateway the calls that it is bound to allow: a method
// without a schema would run.
func surelyAllows(held, needed string, p probe) bool {
	if held == scopeAdmin {
		return true
	}
	needsTwo := p.params["includeSecrets"] == true || p.params["bootstrapCommandOwner"] == true
	return !needsTwo && (held == needed || held == scopeWrite && needed == scopeRead)
}

// wantRefused checks that every call is refused for a missing scope, and that
// scopegate itself stopped those of the methods for which it should know.
func wantRefused(t *testing.T, c *caller, calls []probe, shouldKnow func(method string) bool) {
	t.Helper()
	stopped := map[string]bool{}
	for _, p := range calls {
		answer := c.call(t, p.method, p.params)
		// A release wants admin for a node method that is newer than itself.
		forNodes := !shouldKnow(p.method) && holding("unauthorized role")(answer)
		if missingScope(answer) == "" && !forNodes {
			t.Errorf("%v: the gateway refuses it, but through scopegate: %s", p, answer)
		}
		stopped[answer.ID] = shouldKnow(p.method)
	}
	c.flush(t)
	for _, req := range c.tap.find(func(req request) bool { return stopped[req.ID] }) {
		t.Errorf("scopegate left it to the gateway to refuse %s", req)
	}
}

// wantAllowed checks that scopegate refuses none of the calls. The tap answers
// them, so none runs.
func wantAllowed(t *testing.T, c *caller, calls []probe) {
	t.Helper()
	c.tap.interceptRequests(func(req request) bool {
		if req.Method == "connect" { //nolint:usestdlibvars // not the HTTP method
			return false
		}
		req.answer(t.Context(), "{}")
		return true
	})
	defer c.tap.interceptRequests(nil)
	for _, p := range calls {
		if answer := c.call(t, p.method, p.params); answer.Error != nil && answer.Error.Code == "FORBIDDEN" {
			t.Errorf("%v: the gateway allows it, but through scopegate: %s", p, answer)
		}
	}
}
