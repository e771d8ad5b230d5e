package integration

import (
	"slices"
	"strings"
	"testing"

	"github.com/go-json-experiment/json"

	"scopegate/integration/client"
	"scopegate/integration/gateway"
)

// An approvalCase is a pending request, and the least that its approver must hold.
type approvalCase struct {
	ask   func(*testing.T, *sidecar) (requestID string)
	needs []string
}

func approvalCases() map[string]approvalCase {
	atGateway := func(scopes ...string) func(*testing.T, *sidecar) string {
		return func(t *testing.T, s *sidecar) string { return s.askGateway(t, deviceLogin(gateway.Token, scopes...)) }
	}
	upgradeTo := func(scope string) func(*testing.T, *sidecar) string {
		return func(t *testing.T, s *sidecar) string {
			return s.askScopegate(t, s.joinAsOperator(t, scopeRead).login(scope))
		}
	}
	return map[string]approvalCase{
		"the gateway's, for pairing": {atGateway(scopePairing), []string{scopePairing}},
		"the gateway's, for read":    {atGateway(scopeRead), []string{scopePairing, scopeRead}},
		"the gateway's, for write":   {atGateway(scopeRead, scopeWrite), []string{scopePairing, scopeWrite}},
		"the gateway's, for admin":   {atGateway(scopeAdmin), []string{scopeAdmin}},
		"the gateway's, a repair that inherits admin": {func(t *testing.T, s *sidecar) string {
			device := s.join(t, deviceLogin(gateway.Token, scopeAdmin)).device
			s.connect(t, ownerLogin()).do(t, "device.token.revoke", aboutDevice("device.token.revoke", device))
			return s.askGateway(t, showing(gateway.Token, device))
		}, []string{scopeAdmin}},
		"a collaborator": {func(t *testing.T, s *sidecar) string {
			return s.askScopegate(t, knock(client.NewDevice(), gateway.Hackathon))
		}, []string{scopePairing, scopeWrite}},
		"an upgrade to write": {upgradeTo(scopeWrite), []string{scopePairing, scopeWrite}},
		"an upgrade to admin": {upgradeTo(scopeAdmin), []string{scopeAdmin}},
		"a repair that inherits admin": {func(t *testing.T, s *sidecar) string {
			return s.askScopegate(t, knock(s.joinAsOperator(t, scopeAdmin).device))
		}, []string{scopeAdmin}},
	}
}

// approveWithLeast shows that needs is enough to approve a request, and that
// each lesser set of scopes is refused before the gateway is asked.
func approveWithLeast(t *testing.T, s *sidecar, method, requestID string, needs []string) {
	t.Helper()
	p := params{"requestId": requestID}
	for _, held := range [][]string{{scopePairing}, {scopePairing, scopeRead}, {scopePairing, scopeWrite}, {scopeAdmin}} {
		approver := s.connect(t, client.Backend(gateway.Token, held...))
		if slices.Equal(held, needs) {
			approver.do(t, method, p)
			return
		}
		approver.wantForbidden(t, "MISSING_SCOPE", method, p)
	}
	t.Fatalf("no approver holds just %q", needs)
}

func TestApprovalNeedsWhatItMints(t *testing.T) {
	s := startSidecar(t, behindIngress)
	for name, tc := range approvalCases() {
		t.Run(name, func(t *testing.T) {
			approveWithLeast(t, s, "device.pair.approve", tc.ask(t, s), tc.needs)
		})
	}
}

func TestApprovalCommandAsksForNoMoreThanItNeeds(t *testing.T) {
	s := startSidecar(t, behindIngress)
	for name, tc := range approvalCases() {
		t.Run(name, func(t *testing.T) {
			requestID, before := tc.ask(t, s), len(s.Output())
			s.command(t, "devices", "approve", requestID)

			var held [][]string
			eventually(t, "the audit trail to show the approval", func() (granted bool) {
				held, granted = scopesUntilGrant(s.Output()[before:])
				return granted
			})
			wantEqual(t, "scopes of the look-up and the approval", held, [][]string{{scopePairing}, tc.needs})
		})
	}
}

// scopesUntilGrant reads from the audit trail what each connection of a
// scopegate command held, up to the grant that it made.
func scopesUntilGrant(trail string) (held [][]string, granted bool) {
	for line := range strings.Lines(trail) {
		var entry struct {
			Event  string   `json:"event"`
			Caller string   `json:"caller"`
			Scopes []string `json:"scopes"`
		}
		switch {
		case json.Unmarshal([]byte(line), &entry) != nil || entry.Caller != "owner":
		case entry.Event == "connect":
			held = append(held, slices.Sorted(slices.Values(entry.Scopes)))
		case entry.Event == "grant":
			return held, true
		}
	}
	return held, false
}

func TestApprovalAndInvitesMintNothingForAPairingOnlyCaller(t *testing.T) {
	doorman := newToken("doorman", "pairing")
	s := startSidecar(t, behindIngress, env{"SCOPEGATE_TOKENS": tokenFile(t, doorman)})
	requests := []string{s.askScopegate(t, knock(client.NewDevice(), gateway.Hackathon)), s.askGateway(t, deviceLogin(gateway.Token, scopePairing))}
	writer := s.joinAsOperator(t, scopeWrite)

	for _, login := range []client.Login{doorman.login(), client.Backend(gateway.Token, scopePairing)} {
		c := s.connect(t, login)
		c.wantForbidden(t, "MISSING_SCOPE", "invite.create", params{"agentIds": []string{gateway.Hackathon}})
		c.wantForbidden(t, "MISSING_SCOPE", "invite.create", params{"role": "operator", "scopes": []string{scopeWrite}})
		for _, id := range requests {
			c.wantForbidden(t, "MISSING_SCOPE", "device.pair.approve", params{"requestId": id, "role": "collaborator", "scopes": []string{scopeWrite, scopeHackathon}})
		}
		for _, method := range []string{"device.token.rotate", "device.token.revoke"} {
			c.wantForbidden(t, "MISSING_SCOPE", method, aboutDevice(method, writer.device))
		}
		wantEqual(t, "invites, the writer's included", len(c.invites(t)), 1)
	}
	writer.do(t, "agents.list", nil)
}

// The tap plays the gateway here: a real one may try SSH to the address of a
// remote node, and 2026.9 wants admin for it whatever scopegate asks.
func TestApprovalOfANodeDeviceNeedsNoOperatorScope(t *testing.T) {
	s := startSidecar(t)
	s.tap.interceptRequests(func(req request) bool {
		answer, ours := map[string]string{
			"device.pair.list":    `{"pending":[{"requestId":"r1","deviceId":"d1","role":"node","roles":["node"],"scopes":[]}],"paired":[]}`,
			"device.pair.approve": `{"requestId":"r1","device":{"deviceId":"d1","role":"node"}}`,
		}[req.Method]
		if ours {
			req.answer(t.Context(), answer)
		}
		return ours
	})

	s.wantCommandFails(t, "for a node", "devices", "approve", "r1", "--agent", gateway.Hackathon)
	s.command(t, "devices", "approve", "r1")

	wantSet(t, "scopes upstream", s.tap.connectParams(t, s.tap.lastCall(t, "device.pair.approve").link).Scopes, scopePairing)
}

func TestApprovalOfANodeDependsOnItsCommands(t *testing.T) {
	s := startSidecar(t)
	owner := s.connect(t, ownerLogin())
	type nodeRequest struct {
		RequestID string `json:"requestId"`
		NodeID    string `json:"nodeId"`
	}

	for commands, needs := range map[string][]string{
		"":                         {scopePairing},
		"system.notify":            {scopePairing, scopeWrite},
		"system.notify system.run": {scopeAdmin},
		"system.run.prepare":       {scopeAdmin},
		"system.which":             {scopeAdmin},
	} {
		t.Run("commands "+commands, func(t *testing.T) {
			login := deviceLogin(gateway.Token)
			login.Role, login.ClientID, login.Mode, login.Extra = "node", "node-host", "node", params{"commands": strings.Fields(commands)}
			login.Family = "Linux"
			s.connect(t, login)
			requested := owner.wait(t, func(f client.Frame) bool { return f.Event == "node.pair.requested" && holding(login.Device.ID)(f) })

			approveWithLeast(t, s, "node.pair.approve", payload[nodeRequest](t, requested).RequestID, needs)
		})
	}
}

func TestApprovalByADeviceWithoutAdminCoversOnlyItself(t *testing.T) {
	s := startSidecar(t, behindIngress)
	owner := s.connect(t, ownerLogin())
	scopes := []string{scopePairing, scopeWrite}
	ours, theirs := s.joinAsOperator(t, scopeRead), s.join(t, deviceLogin(gateway.Token, scopeRead))

	for name, m := range map[string]member{
		"scopegate's device":   s.joinAsOperator(t, scopes...),
		"the gateway's device": s.join(t, deviceLogin(gateway.Token, scopes...)),
	} {
		t.Run(name, func(t *testing.T) {
			self := s.connect(t, m.login(scopes...))
			requests := []string{s.askScopegate(t, knock(client.NewDevice(), gateway.Hackathon)), s.askGateway(t, deviceLogin(gateway.Token, scopeRead))}

			list := self.devices(t)
			wantEqual(t, "rows", slices.Concat(list.Pending, list.Paired), deviceRows{list.Paired.only(t, m.device)})
			for _, id := range requests {
				self.wantNeverTold(t, id)
				self.wantRejected(t, "unknown requestId", "device.pair.approve", params{"requestId": id})
				self.wantRejected(t, "unknown requestId", "device.pair.reject", params{"requestId": id})
			}
			for _, method := range []string{"device.pair.remove", "device.token.rotate", "device.token.revoke"} {
				self.wantForbidden(t, "DEVICE_FORBIDDEN", method, aboutDevice(method, ours.device))
				self.wantForbidden(t, "DEVICE_FORBIDDEN", method, aboutDevice(method, theirs.device))
			}
			self.wantRejected(t, "unknown invite id", "invite.revoke", params{"id": owner.invite(t, params{}).ID})
			wantEqual(t, "invites", len(self.invites(t)), 0)
		})
	}
	t.Run("it cannot approve its own upgrade", func(t *testing.T) {
		m := s.joinAsOperator(t, scopePairing)
		m.wantForbidden(t, "MISSING_SCOPE", "device.pair.approve", params{"requestId": s.askScopegate(t, m.login(scopeWrite))})
	})
	t.Run("with admin it manages all", func(t *testing.T) {
		s.joinAsOperator(t, scopeAdmin).do(t, "device.pair.remove", params{"deviceId": ours.device.ID})
		ours.waitClosed(t)
	})
}

func TestApprovalByADeviceWithoutAdminCoversNoOtherNode(t *testing.T) {
	s := startSidecar(t)
	owner, m := s.connect(t, ownerLogin()), s.joinAsOperator(t, scopePairing, scopeWrite)
	node := deviceLogin(gateway.Token)
	node.Role, node.ClientID, node.Mode = "node", "node-host", "node"
	s.connect(t, node)
	id := payload[struct {
		ID string `json:"requestId"`
	}](t, owner.wait(t, func(f client.Frame) bool { return f.Event == "node.pair.requested" && holding(node.Device.ID)(f) })).ID
	request := params{"requestId": id}

	m.do(t, "node.pair.list", nil)
	m.wantNeverTold(t, id)
	for _, method := range []string{"node.pair.approve", "node.pair.reject"} {
		m.wantRejected(t, "unknown requestId", method, request)
	}
	for _, method := range []string{"node.pair.remove", "node.rename"} {
		m.wantForbidden(t, "DEVICE_FORBIDDEN", method, params{"nodeId": node.Device.ID})
	}

	wantContains(t, "the owner's list", string(owner.do(t, "node.pair.list", nil).Payload), node.Device.ID)
	owner.do(t, "node.pair.reject", request)
}
