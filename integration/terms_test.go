package integration

import (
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
