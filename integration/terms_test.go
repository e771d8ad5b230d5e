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

func TestTheFlagsForLimits(t *testing.T) {
	skipIfSlow(t)
	s := startSidecar(t)
	create := []string{"invite", "create", "--agent", gateway.Hackathon}
	for problem, flags := range map[string][]string{
		"dollars or tokens":           {"--budget", "5/day"},
		"single quotes":               {"--budget", "/day"}, // what a shell leaves of $5/day
		"give one budget":             {"--budget", "5usd/day", "--budget", "1M tokens/day"},
		"is negative":                 {"--rate", "-1/hour"},
		"minutes or months":           {"--for", "1m"},
		"did you mean sessions.send?": {"--method", "session.send"},
		"must stand alone":            {"--method", "none,health"},
		"which the grant lacks":       {"--session", mainSession(gateway.Payme)},
	} {
		s.wantCommandFails(t, problem, append(create, flags...)...)
	}

	out := s.command(t, append(create, "--require-approval", "--budget", "5 USD/day", "--rate", "10/min", "--for", "2w",
		"--method", "chat.send,chat.history", "--session", "team")...)
	wantContains(t, "the invite", out, "$5/day, 10/minute, for 14d, only chat.send chat.history, shares ")

	request := s.askScopegate(t, deviceLogin(linkCode.FindStringSubmatch(out)[1]))
	out = s.command(t, "devices", "approve", request, "--budget", "200k tokens/month", "--method", "none")
	wantContains(t, "the approval", out, "200k tokens/month,10/minute,for 14d,shares agent:hackathon:team")
}

func TestShareSetsARateUnlessToldOtherwise(t *testing.T) {
	h := startStandInHost(t)
	share := []string{"share", gateway.Hackathon, "--yes"}
	wantContains(t, "the default", h.command(t, append(share, "--budget", "$5/day")...), "Limits for each guest: $5/day, 60/hour.")
	wantContains(t, "another rate", h.command(t, append(share, "--rate", "5/day")...), "Limits for each guest: 5/day.")
	wantLacks(t, "no rate", h.command(t, append(share, "--rate", "none")...), "Limits for")
}

func TestATokenMayBeNamedInAnyScript(t *testing.T) {
	skipIfSlow(t)
	zoe, kobayashi := freshToken("write", scopeHackathon), freshToken("write", scopeHackathon)
	zoe.Name, kobayashi.Name = "Zoë", "小林"
	s := startSidecar(t, env{"SCOPEGATE_TOKENS": tokenFile(t, zoe, kobayashi)})
	first, second := s.connect(t, zoe.login()), s.connect(t, kobayashi.login())

	mark, _ := first.chat(t, "main")
	second.chat(t, "main")

	second.wantNeverTold(t, mark)
	s.waitLog(t, `"name":"Zoë"`)
	s.waitLog(t, `"name":"小林"`)
	wantContains(t, "the guests", s.command(t, "guests", "list"), "Zoë", "小林")
}
