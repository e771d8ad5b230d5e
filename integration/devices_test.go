package integration

import (
	"testing"
	"time"

	"github.com/coder/websocket"

	"scopegate/integration/client"
	"scopegate/integration/gateway"
)

func TestDeviceProofs(t *testing.T) {
	s := startSidecar(t)
	owner := s.connect(t, ownerLogin())
	inv := owner.invite(t, params{"maxUses": 2})
	other := client.NewDevice()

	for name, tc := range map[string]struct {
		detailsCode string
		before      func(*client.Challenge)
		after       func(*client.ConnectParams)
	}{
		"another challenge": {"DEVICE_AUTH_NONCE_MISMATCH", func(c *client.Challenge) { c.Nonce += "0" }, nil},
		"a slow clock":      {"DEVICE_AUTH_SIGNATURE_EXPIRED", func(c *client.Challenge) { c.TS -= time.Hour.Milliseconds() }, nil},
		"a fast clock":      {"DEVICE_AUTH_SIGNATURE_EXPIRED", func(c *client.Challenge) { c.TS += time.Hour.Milliseconds() }, nil},
		"another's id":      {"DEVICE_AUTH_DEVICE_ID_MISMATCH", nil, func(p *client.ConnectParams) { p.Device.ID = other.ID }},
		"another's key":     {"DEVICE_AUTH_SIGNATURE_INVALID", nil, func(p *client.ConnectParams) { p.Device.ID, p.Device.PublicKey = other.ID, other.PublicKey }},
		"a short key":       {"DEVICE_AUTH_PUBLIC_KEY_INVALID", nil, func(p *client.ConnectParams) { p.Device.PublicKey = "AAAA" }},
		"no signature":      {"DEVICE_AUTH_SIGNATURE_INVALID", nil, func(p *client.ConnectParams) { p.Device.Signature = "" }},
		"changed scopes":    {"DEVICE_AUTH_SIGNATURE_INVALID", nil, func(p *client.ConnectParams) { p.Scopes = []string{scopeWrite} }},
		"changed platform":  {"DEVICE_AUTH_SIGNATURE_INVALID", nil, func(p *client.ConnectParams) { p.Client.Platform = "darwin" }},
	} {
		t.Run(name, func(t *testing.T) {
			c := s.dial(t, client.Options{})
			challenge, err := c.Challenge(patience(t))
			must(t, err)
			if tc.before != nil {
				tc.before(&challenge)
			}
			p := inv.login().Params(challenge)
			if tc.after != nil {
				tc.after(&p)
			}

			wantRefusal(t, c.call(t, "connect", p).Decode(new(client.Hello)), tc.detailsCode)
			wantEqual(t, "close code", c.waitClosed(t).Code, websocket.StatusPolicyViolation)
		})
	}
	wantEqual(t, "uses spent by bad proofs", owner.invites(t)[inv.ID].UsedCount, 0)

	for _, v2 := range []bool{false, true} {
		login := inv.login()
		login.ProofV2 = v2
		login = s.join(t, login).login()
		login.ProofV2 = v2
		s.join(t, login)
	}
}

func TestDeviceTokenIsBoundToItsKey(t *testing.T) {
	s := startSidecar(t)
	inv := s.connect(t, ownerLogin()).invite(t, params{"maxUses": 2})
	token, neighbour := s.join(t, inv.login()).hello.Auth.DeviceToken, s.join(t, inv.login())

	s.wantKeptOut(t, "AUTH_DEVICE_TOKEN_MISMATCH", showing(token, client.NewDevice()))
	s.wantKeptOut(t, "AUTH_DEVICE_TOKEN_MISMATCH", showing(token, neighbour.device))
	s.wantKeptOut(t, "DEVICE_IDENTITY_REQUIRED", showing(token, nil))
	s.tap.wantNeverSaw(t, token)
}

func TestDeviceIsCutOff(t *testing.T) {
	s := startSidecar(t)
	owner := s.connect(t, ownerLogin())

	for _, method := range []string{"device.pair.remove", "device.token.revoke"} {
		t.Run(method, func(t *testing.T) {
			inv := owner.invite(t, params{"maxUses": 10})
			guest, bystander := s.join(t, inv.login()), s.join(t, inv.login())
			secondTab, upstream := s.connect(t, guest.login()), guest.link(t)

			owner.do(t, method, aboutDevice(method, guest.device))

			wantEqual(t, "close code", guest.waitClosed(t).Code, secondTab.waitClosed(t).Code)
			_ = upstream.waitEnded(t)
			s.wantKeptOut(t, "AUTH_DEVICE_TOKEN_MISMATCH", guest.login())
			s.wantKeptOut(t, "DEVICE_REMOVED", showing(inv.Code, guest.device))
			s.askScopegate(t, knock(guest.device, gateway.Hackathon))
			bystander.do(t, "agents.list", nil)

			s.join(t, showing(owner.invite(t, params{}).Code, guest.device))
			s.wantKeptOut(t, "AUTH_DEVICE_TOKEN_MISMATCH", guest.login())
		})
	}
}

// aboutDevice returns the params by which a method names a device.
func aboutDevice(method string, device *client.Device) params {
	if method == "device.pair.remove" {
		return params{"deviceId": device.ID}
	}
	return params{"deviceId": device.ID, "role": "operator"}
}

func TestDeviceTokenRotation(t *testing.T) {
	s := startSidecar(t)
	owner := s.connect(t, ownerLogin())
	type rotated struct {
		Token string `json:"token"`
	}

	t.Run("by the owner", func(t *testing.T) {
		guest := s.join(t, owner.invite(t, params{}).login())
		p := params{"deviceId": guest.device.ID, "role": "collaborator", "scopes": []string{scopeAdmin}}
		owner.wantRejected(t, "not widen", "device.token.rotate", p)
		guest.do(t, "agents.list", nil)

		p["scopes"] = []string{scopeRead}
		wantEqual(t, "the token told to the owner", payload[rotated](t, owner.do(t, "device.token.rotate", p)).Token, "")

		guest.waitClosed(t)
		s.wantKeptOut(t, "AUTH_DEVICE_TOKEN_MISMATCH", guest.login())
		wantSet(t, "scopes", s.join(t, client.Login{Device: guest.device}).hello.Auth.Scopes, scopeRead, scopeHackathon)
	})
	t.Run("by the device", func(t *testing.T) {
		m := s.joinAsOperator(t, scopePairing)
		token := payload[rotated](t, m.do(t, "device.token.rotate", aboutDevice("device.token.rotate", m.device))).Token

		m.waitClosed(t)
		s.wantKeptOut(t, "AUTH_DEVICE_TOKEN_MISMATCH", m.login())
		s.join(t, showing(token, m.device))
	})
}

func TestDeviceCutsItselfOffAndItsInvitesGoWithIt(t *testing.T) {
	s := startSidecar(t)
	for _, method := range []string{"device.pair.remove", "device.token.revoke"} {
		m := s.joinAsOperator(t, scopePairing)
		spare := m.invite(t, params{"role": "operator", "scopes": []string{scopePairing}})

		m.do(t, method, aboutDevice(method, m.device))

		m.waitClosed(t)
		s.wantKeptOut(t, "AUTH_DEVICE_TOKEN_MISMATCH", m.login())
		s.wantKeptOut(t, "INVITE_REVOKED", showing(spare.Code, m.device))
	}
}

func TestDeviceAsksToCollaborate(t *testing.T) {
	s := startSidecar(t)
	owner := s.connect(t, ownerLogin())

	t.Run("and is approved", func(t *testing.T) {
		login := knock(client.NewDevice(), gateway.Hackathon)
		stranger := s.dial(t, client.Options{})
		_, err := stranger.Connect(patience(t), login)
		refusal := wantRefusal(t, err, "PAIRING_REQUIRED")
		id, closed := refusal.Details.RequestID, stranger.waitClosed(t)
		wantEqual(t, "code", refusal.Code, "NOT_PAIRED")
		wantEqual(t, "close code", closed.Code, websocket.StatusPolicyViolation)
		wantContains(t, "close reason", closed.Reason, "pairing required", id)
		wantEqual(t, "the id on asking again", s.askScopegate(t, login), id)
		wantEqual(t, "the request", owner.devices(t).Pending.only(t, login.Device), deviceRow{
			RequestID: id, DeviceID: login.Device.ID, Role: "collaborator", Source: "scopegate",
			Scopes: []string{scopeRead, scopeWrite}, RequestedAgentIDs: []string{gateway.Hackathon},
		})

		owner.do(t, "device.pair.approve", params{"requestId": id})

		wantSet(t, "agents", s.join(t, login).agents(t).ids(), gateway.Hackathon)
		wantUnpaired(t, connectDirect(t, ownerLogin()), login.Device)
	})
	t.Run("and is given something else", func(t *testing.T) {
		login := knock(client.NewDevice(), gateway.Main)
		login.Role = "" // naming agents is enough
		owner.do(t, "device.pair.approve", params{"requestId": s.askScopegate(t, login), "scopes": []string{"read", "agents:payme"}})

		wantSet(t, "scopes", s.join(t, login).hello.Auth.Scopes, scopeRead, "agents:payme")
	})
	t.Run("and is rejected", func(t *testing.T) {
		login := knock(client.NewDevice(), gateway.Hackathon)
		id := s.askScopegate(t, login)
		owner.do(t, "device.pair.reject", params{"requestId": id})

		owner.wantRejected(t, "unknown requestId", "device.pair.approve", params{"requestId": id})
		s.askScopegate(t, login)
	})
	t.Run("and changes its mind after the owner has looked", func(t *testing.T) {
		device := client.NewDevice()
		seen := s.askScopegate(t, knock(device, gateway.Hackathon))
		s.askScopegate(t, knock(device, gateway.Payme))

		owner.wantRejected(t, "unknown requestId", "device.pair.approve", params{"requestId": seen})
	})
	t.Run("for no agent", func(t *testing.T) {
		owner.wantRejected(t, "at least one agent", "device.pair.approve", params{"requestId": s.askScopegate(t, knock(client.NewDevice()))})
	})
}

func TestDeviceAsksForLessOrMore(t *testing.T) {
	s := startSidecar(t)
	owner := s.connect(t, ownerLogin())

	t.Run("less than admin", func(t *testing.T) {
		m := s.joinAsOperator(t, scopeAdmin)
		narrow := s.connect(t, m.login(scopeRead))

		wantSet(t, "scopes", narrow.hello.Auth.Scopes, scopeRead)
		narrow.wantForbidden(t, "MISSING_SCOPE", "chat.send", client.ChatParams("main", "hello"))
		wantSet(t, "scopes afterwards", s.connect(t, m.login(scopeAdmin)).hello.Auth.Scopes, scopeAdmin)
		wantEqual(t, "requests", len(owner.devices(t).Pending.of(m.device)), 0)
	})
	for name, more := range map[string]string{"more scopes": scopeWrite, "more agents": "agents:payme"} {
		t.Run(name, func(t *testing.T) {
			viewer := s.join(t, owner.invite(t, params{"scopes": []string{scopeRead}}).login())
			id := s.askScopegate(t, viewer.login(more))
			wantEqual(t, "isRepair", owner.devices(t).Pending.only(t, viewer.device).IsRepair, true)
			wantSet(t, "scopes meanwhile", s.connect(t, viewer.login()).hello.Auth.Scopes, scopeRead, scopeHackathon)

			owner.do(t, "device.pair.approve", params{"requestId": id})

			upgraded := s.connect(t, viewer.login())
			wantSet(t, "scopes", upgraded.hello.Auth.Scopes, scopeRead, scopeHackathon, more)
			wantEqual(t, "its own session", upgraded.ownSession(), viewer.ownSession())
		})
	}
	t.Run("everything, as the Control UI does", func(t *testing.T) {
		login := s.join(t, owner.invite(t, params{}).login()).login(scopeAdmin, scopePairing)
		login.ClientID, login.Mode = "openclaw-control-ui", "webchat"
		auth := s.connect(t, login).hello.Auth

		wantEqual(t, "role", auth.Role, "operator")
		wantSet(t, "scopes", auth.Scopes, scopeRead, scopeWrite, scopeHackathon)
	})
}

func TestDeviceOfTheGatewayApprovedAsCollaborator(t *testing.T) {
	s := startSidecar(t, behindIngress)
	login := deviceLogin(gateway.Token, scopeAdmin)

	answer := s.connect(t, ownerLogin()).do(t, "device.pair.approve",
		params{"requestId": s.askGateway(t, login), "role": "collaborator", "scopes": []string{scopeHackathon}})

	wantContains(t, "the answer", string(answer.Payload), `"warning"`, "knows the gateway secret")
	for _, opts := range []client.Options{from("https", publicAddress), {}} { // the gateway would pair it silently from here
		held, err := s.tryConnect(t, login, opts)
		must(t, err)
		wantSet(t, "scopes", held.hello.Auth.Scopes, scopeRead, scopeWrite, scopeHackathon)
		wantSet(t, "agents", held.agents(t).ids(), gateway.Hackathon)
	}
	atGateway := connectDirect(t, ownerLogin()).devices(t)
	wantEqual(t, "the gateway's rows", len(atGateway.Paired.of(login.Device))+len(atGateway.Pending.of(login.Device)), 0)
}

func TestDevicesOfBothAreOneSet(t *testing.T) {
	s := startSidecar(t, behindIngress)
	owner, reader, guest := s.connect(t, ownerLogin()), s.connect(t, readToken.login()), s.connect(t, guestToken.login())
	deputy := s.connect(t, adminToken.login())

	for source, ask := range map[string]func(*client.Device) string{
		"scopegate": func(d *client.Device) string { return s.askScopegate(t, knock(d, gateway.Hackathon)) },
		"":          func(d *client.Device) string { return s.askGateway(t, showing(gateway.Token, d)) },
	} {
		for method, decision := range map[string]string{"device.pair.approve": "approved", "device.pair.reject": "rejected"} {
			device := client.NewDevice()
			id := ask(device)
			wantEqual(t, "source", deputy.devices(t).Pending.only(t, device).Source, source)

			deputy.do(t, method, params{"requestId": id})

			for _, c := range []*caller{owner, deputy} {
				c.wait(t, func(f client.Frame) bool { return f.Event == "device.pair.requested" && holding(id)(f) })
				resolved := c.wait(t, func(f client.Frame) bool { return f.Event == "device.pair.resolved" && holding(id)(f) })
				wantContains(t, "the event", string(resolved.Payload), device.ID, decision)
			}
			for _, c := range []*caller{reader, guest} {
				c.do(t, "agents.list", nil)
				c.wantNeverTold(t, id)
			}
			if decision == "approved" {
				wantEqual(t, "source", owner.devices(t).Paired.only(t, device).Source, source)
				owner.do(t, "device.pair.remove", params{"deviceId": device.ID})
			}
			list := owner.devices(t)
			wantEqual(t, "rows left", len(list.Pending.of(device))+len(list.Paired.of(device)), 0)
		}
	}
}

func TestDeviceLosesTheInvitesThatItCouldNoLongerMake(t *testing.T) {
	s := startSidecar(t)
	owner := s.connect(t, ownerLogin())
	asAdmin := params{"role": "operator", "scopes": []string{scopeAdmin}}

	t.Run("scopegate's, when it is narrowed", func(t *testing.T) {
		m := s.joinAsOperator(t, scopeAdmin)
		wayBack, forGuest := m.invite(t, asAdmin), m.invite(t, params{})

		owner.do(t, "device.token.rotate", params{"deviceId": m.device.ID, "role": "operator", "scopes": []string{scopePairing, scopeWrite}})

		s.wantKeptOut(t, "INVITE_REVOKED", showing(wayBack.Code, m.device))
		s.join(t, forGuest.login())
	})
	for _, method := range []string{"device.pair.remove", "device.token.revoke", "device.token.rotate"} {
		t.Run("the gateway's, on "+method, func(t *testing.T) {
			m := s.join(t, deviceLogin(gateway.Token, scopeAdmin))
			withToken := s.connect(t, m.login(scopeAdmin))
			wayBack := withToken.invite(t, asAdmin)

			p := aboutDevice(method, m.device)
			if method == "device.token.rotate" {
				p["scopes"] = []string{scopeRead}
			}
			owner.do(t, method, p)

			withToken.waitClosed(t)
			s.waitAudit(t, auditLine{Event: "revocation", Caller: "scopegate", Subject: "invite:" + wayBack.ID})
			s.wantKeptOut(t, "INVITE_REVOKED", showing(wayBack.Code, m.device))
		})
	}
}

func TestDevicePairedWithBothLosesBothTokens(t *testing.T) {
	s := startSidecar(t)
	owner := s.connect(t, ownerLogin())
	t.Run("but each is rotated by its own role", func(t *testing.T) {
		theirs := s.join(t, deviceLogin(gateway.Token, scopeRead))
		ours := s.join(t, showing(owner.invite(t, params{}).Code, theirs.device))

		owner.do(t, "device.token.rotate", params{"deviceId": theirs.device.ID, "role": "operator"})
		s.wantKeptOut(t, "AUTH_DEVICE_TOKEN_MISMATCH", theirs.login(scopeRead))
		s.connect(t, ours.login())

		owner.do(t, "device.token.rotate", params{"deviceId": theirs.device.ID, "role": "collaborator"})
		s.wantKeptOut(t, "AUTH_DEVICE_TOKEN_MISMATCH", ours.login())
	})
	for _, method := range []string{"device.pair.remove", "device.token.revoke"} {
		t.Run(method, func(t *testing.T) {
			theirs := s.join(t, deviceLogin(gateway.Token, scopeRead))
			ours := s.join(t, showing(owner.invite(t, params{}).Code, theirs.device))

			owner.do(t, method, aboutDevice(method, theirs.device))

			s.wantKeptOut(t, "AUTH_DEVICE_TOKEN_MISMATCH", ours.login())
			s.wantKeptOut(t, "AUTH_DEVICE_TOKEN_MISMATCH", theirs.login(scopeRead))
		})
	}
}

func TestDeviceThatIsHeldToAGrantLosesItsWiderSockets(t *testing.T) {
	s := startSidecar(t, behindIngress)
	m := s.join(t, deviceLogin(gateway.Token, scopePairing, scopeWrite))
	wayBack := m.invite(t, params{"role": "operator", "scopes": []string{scopeWrite}})
	upgrade := client.Login{Auth: client.Auth{Token: gateway.Token}, Scopes: []string{scopeAdmin}, Device: m.device}

	s.connect(t, ownerLogin()).do(t, "device.pair.approve",
		params{"requestId": s.askGateway(t, upgrade), "role": "collaborator", "scopes": []string{scopeHackathon}})

	m.waitClosed(t)
	s.wantKeptOut(t, "INVITE_REVOKED", wayBack.login())
	wantUnpaired(t, connectDirect(t, ownerLogin()), m.device)
}
