package integration

import (
	"strings"
	"testing"

	"scopegate/integration/client"
	"scopegate/integration/gateway"
)

func TestTermsShowInListsAndInTheAuditTrail(t *testing.T) {
	skipIfSlow(t)
	s := startSidecar(t, env{"SCOPEGATE_TOKENS": "tokens: [{name: bot, token: " + writeToken.Secret + ", scopes: [read], label: Build bot}]"})
	device := client.NewDevice()
	request := s.askScopegate(t, knock(device, gateway.Hackathon))

	s.wantCommandFails(t, "no group or wildcard", "devices", "approve", request, "--allow-tool", "group:fs")
	s.command(t, "devices", "approve", request, "--name", "Ana", "--chat-only", "--safe-tools", "--allow-tool", "weather_get")

	wantTableRow(t, s.command(t, "devices", "list"), device.ID[:16], "Ana", "chat-only,safe-tools,+weather_get")
	s.join(t, knock(device, gateway.Hackathon))
	s.command(t, "devices", "remove", device.ID)
	s.connect(t, writeToken.login())
	s.bearer(writeToken.Secret).do(t, 403, completions, asking("hello"))
	name := "device:" + device.ID[:16]
	for _, line := range []auditLine{
		{Event: "grant", Subject: name, Label: "Ana"},
		{Event: "connect", Caller: name, Label: "Ana"},
		{Event: "revocation", Subject: name, Label: "Ana"},
		{Event: "connect", Caller: "token:bot", Label: "Build bot"},
		{Event: "refusal", Caller: "token:bot", Label: "Build bot"},
	} {
		s.waitAudit(t, line)
	}
}

func TestAnInviteHandsItsTermsToItsDevice(t *testing.T) {
	skipIfSlow(t)
	s := startSidecar(t)
	create := []string{"invite", "create", "--agent", gateway.Hackathon, "--json"}
	s.wantCommandFails(t, "label must be one line", append(create, "--name", "Ana\nBo")...)

	inv := decoded[invitation](t, s.command(t, append(create, "--name", "Ana", "--chat-only", "--safe-tools", "--allow-tool", "weather_get")...))

	const limits = "chat-only,safe-tools,+weather_get"
	wantTableRow(t, s.command(t, "invite", "list"), inv.ID, "Ana", limits)
	guest := s.join(t, inv.login())
	wantTableRow(t, s.command(t, "devices", "list"), guest.device.ID[:16], "Ana", limits)
	s.waitAudit(t, auditLine{Event: "grant", Subject: "invite:" + inv.ID, Label: "Ana"})
}

func TestAReloadPutsNewTermsInForce(t *testing.T) {
	skipIfSlow(t)
	bot, deputy := freshToken("write", scopeHackathon), freshToken("write", "pairing")
	s, replace := startWithTokenFile(t, swapSymlink, tokenFile(t, bot, deputy))
	guest, inv := s.connect(t, bot.login()), s.connect(t, deputy.login()).invite(t, params{})

	replace(strings.Replace(tokenFile(t, bot), `"scopes"`, `"label":"Ana","chatOnly":true,"scopes"`, 1))

	guest.waitClosed(t)
	s.connect(t, bot.login())
	s.waitAudit(t, auditLine{Event: "connect", Caller: "token:" + bot.Name, Label: "Ana"})
	s.wantKeptOut(t, "INVITE_REVOKED", inv.login())
}

func TestExplainTakesTheTerms(t *testing.T) {
	offline, send := &sidecar{}, []string{"explain", "chat.send", `{"sessionKey":"main","message":"hello"}`}
	wantContains(t, "the explanation", offline.command(t, append(send, "--scopes=agents:hackathon", "--safe-tools")...), "allowed", "only while every tool")
	offline.wantCommandFails(t, "need a confined grant", append(send, "--scopes=write", "--chat-only")...)
}
