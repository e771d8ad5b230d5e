package doctor

import (
	"errors"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"

	"scopegate/config"
	"scopegate/frames"
	"scopegate/methodmap"
)

const (
	may = "2026.5.3"
	sep = "2026.9.6"
)

// newGateway returns a gateway with the agents main and bob, the second shared.
func newGateway(t *testing.T, release, settings string) *gateway {
	t.Helper()
	checked, err := frames.Check([]byte(settings))
	if err != nil {
		t.Fatal(err)
	}
	return &gateway{
		sidecar: sidecarWith(t), grants: grants{"token:guest": grant(t, "write", "agents:bob")},
		hello:  frames.Object().With("server", frames.Object().WithText("version", release)),
		config: checked, agents: []string{"main", "bob"}, source: netip.MustParseAddr("127.0.0.1"),
	}
}

func sidecarWith(t *testing.T, variables ...string) *config.Config {
	t.Helper()
	environ := map[string]string{}
	for _, variable := range variables {
		name, value, _ := strings.Cut(variable, "=")
		environ[name] = value
	}
	cfg, err := config.LoadClient(environ)
	if err != nil {
		t.Fatal(err)
	}
	return cfg
}

func grant(t *testing.T, scopes ...string) methodmap.Grant {
	t.Helper()
	g, err := methodmap.NewGrant("", scopes, "")
	if err != nil {
		t.Fatal(err)
	}
	return g
}

// wantFix checks that a finding's fix holds this text, or with none that there is no finding.
func wantFix(t *testing.T, given string, f *Finding, want string) {
	t.Helper()
	if (f == nil) != (want == "") || f != nil && !strings.Contains(strings.Join(f.Fix, "\n"), want) {
		t.Errorf("%s: found %+v, want the fix %q", given, f, want)
	}
}

func TestGatewayChecks(t *testing.T) {
	const public = "SCOPEGATE_PUBLIC_URL="
	var (
		tooOld, exposed, published = (*gateway).tooOld, (*gateway).exposed, (*gateway).published
		distrustful, origin        = (*gateway).distrustful, (*gateway).originMissing
		global, announces          = (*gateway).globalSessions, (*gateway).announcesSessions
	)
	for _, tc := range []struct {
		judge                             func(*gateway) *Finding
		release, settings, variables, fix string
	}{
		{tooOld, may, `{}`, "", ""},
		{tooOld, "2026.10.1", `{}`, "", ""},
		{tooOld, "2026.2.21", `{}`, "", "upgrade"},
		{tooOld, "dev", `{}`, "", "upgrade"},

		{exposed, sep, `{"gateway":{"bind":"loopback"}}`, "", ""},
		{exposed, sep, `{"gateway":{"bind":"custom","customBindHost":"127.0.0.1"}}`, "", ""},
		{exposed, sep, `{"gateway":{"bind":"custom","customBindHost":"10.0.0.2"}}`, "", "gateway.bind loopback"},
		{exposed, sep, `{"gateway":{"bind":"lan"}}`, "", "gateway.bind loopback"},
		{exposed, sep, `{}`, "", "gateway.bind loopback"},
		{exposed, sep, `{"gateway":{"bind":"loopback"}}`, "SCOPEGATE_UPSTREAM=wss://gateway.example", "firewall"},
		{published, sep, `{"gateway":{"tailscale":{"mode":"off"}}}`, "", ""},
		{published, sep, `{"gateway":{"tailscale":{"mode":"serve"}}}`, "", "gateway.tailscale.mode off"},

		{distrustful, may, `{"gateway":{"trustedProxies":["127.0.0.1"]}}`, "", ""},
		{distrustful, may, `{"gateway":{"trustedProxies":["127.0.0.0/8"]}}`, "", ""},
		{distrustful, may, `{"gateway":{"trustedProxies":["10.0.0.1"]}}`, "", `gateway.trustedProxies '["10.0.0.1","127.0.0.1"]'`},
		{distrustful, may, `{"gateway":{"trustedProxies":["10.0.0.1"]}}`, "SCOPEGATE_UPSTREAM=wss://gateway.example", ""},
		{distrustful, may, `{}`, "", `gateway.trustedProxies '["127.0.0.1"]'`},

		{origin, may, `{}`, "", ""},
		{origin, may, `{}`, public + "http://localhost:18780", ""},
		{origin, may, `{}`, public + "http://localhost:18780 SCOPEGATE_LOCAL_TRUST=false", `'["http://localhost:18780"]'`},
		{origin, may, `{}`, public + "https://Claw.example:443/ui", `allowedOrigins '["https://claw.example"]'`},
		{origin, may, `{}`, public + "https://claw.example SCOPEGATE_PASSTHROUGH=false", ""},
		{origin, may, `{}`, public + "https://box.ts.net", "allowedOrigins"},
		{origin, sep, `{}`, public + "https://box.ts.net", ""},
		{origin, sep, `{"gateway":{"controlUi":{"allowedOrigins":["HTTPS://claw.example"]}}}`, public + "https://claw.example", ""},
		{origin, sep, `{"gateway":{"controlUi":{"allowedOrigins":["it's"]}}}`, public + "https://claw.example", `'["it'\''s","https://claw.example"]'`},

		{global, may, `{}`, "", ""},
		{global, may, `{"session":{"scope":"global"}}`, "", "session.scope per-sender"},
		{announces, may, `{}`, "", ""},
		{announces, sep, `{}`, "", "session.notifyOnCreate false"},
		{announces, sep, `{"session":{"notifyOnCreate":false}}`, "", ""},
	} {
		g := newGateway(t, tc.release, tc.settings)
		g.sidecar = sidecarWith(t, strings.Fields(tc.variables)...)
		wantFix(t, tc.release+" "+tc.settings+" "+tc.variables, tc.judge(g), tc.fix)
	}
}

func TestRefusedUpgradeOutweighsTheFile(t *testing.T) {
	g := newGateway(t, sep, `{"gateway":{"trustedProxies":["127.0.0.1"]}}`)
	g.refusesForwarded = true
	wantFix(t, "a refusal", g.distrustful(), "restart")
}

func TestUnknownMethodsAreNamed(t *testing.T) {
	g := newGateway(t, sep, `{}`)
	g.hello = frames.Value(`{"features":{"methods":["chat.send","voice.dial"]}}`)
	if f := g.unknownMethods(); f == nil || !strings.HasSuffix(f.Problem, ": voice.dial") {
		t.Errorf("found %+v, want voice.dial alone", f)
	}
}

// withBob returns the shared agent, given its entry and the gateway's tools and agents.defaults.
func withBob(t *testing.T, release, own, tools, defaults string) agent {
	t.Helper()
	roster := `"entries":{"bob":{` + own + `}}`
	if release == may {
		roster = `"list":[{"id":"main"},` + string(frames.Value("{"+own+"}").WithText("id", "Bob")) + `]`
	}
	return newGateway(t, release, `{"tools":{`+tools+`},"agents":{"defaults":{`+defaults+`},`+roster+`}}`).sharedAgents()[0]
}

func TestToolPolicy(t *testing.T) {
	for _, tc := range []struct{ release, own, global, want string }{
		{may, ``, ``, "exec process read write edit apply_patch browser canvas image pdf"},
		{may, `"allow":[]`, `"deny":["group:fs","group:openclaw"]`, "exec process pdf"},
		{sep, `"allow":[]`, `"deny":["group:fs","group:openclaw"]`, "exec process canvas"},
		{sep, `"allow":["web_fetch"]`, ``, ""},
		{sep, `"allow":[" BASH ","write"]`, ``, "exec write apply_patch"},
		{sep, `"allow":["group:fs"],"deny":["write","*d*"]`, ``, "apply_patch ls"},
		{sep, `"allow":["exec","read"]`, `"allow":["read"]`, "read"},
		{sep, `"deny":["*"]`, ``, ""},
		{sep, ``, `"profile":"messaging"`, ""},
		{sep, `"profile":"minimal"`, `"profile":"full","alsoAllow":["exec"]`, "exec"},
		{sep, `"profile":"minimal","alsoAllow":[]`, `"alsoAllow":["exec"]`, ""},
		{may, `"profile":"coding"`, `"profile":"minimal"`, "exec process read write edit apply_patch image"},
	} {
		got := withBob(t, tc.release, `"tools":{`+tc.own+`}`, tc.global, ``).tools(reachesHost)
		if !slices.Equal(got, strings.Fields(tc.want)) {
			t.Errorf("%+v: got %q", tc, got)
		}
	}
}

func TestAgentChecks(t *testing.T) {
	const (
		sandbox  = `"sandbox":{"mode":"all"}`
		webOnly  = `"tools":{"allow":["web_fetch"]}`
		elevated = `"elevated":{"allowFrom":{"webchat":["*"]}}`
		seeAll   = `"sessions":{"visibility":"all"}`
		spawnAny = `"subagents":{"allowAgents":["*"]}`
	)
	for _, tc := range []struct {
		judge                              func(agent) *Finding
		release, own, tools, defaults, fix string
	}{
		{agent.onHost, may, ``, ``, ``, `set 'agents.list[1].tools' '` + sharedTools + `'`},
		{agent.onHost, sep, ``, ``, ``, `set agents.entries.bob.tools '{"allow"`},
		{agent.onHost, sep, webOnly, ``, ``, ""},
		{agent.onHost, sep, ``, ``, sandbox, ""},
		{agent.onHost, sep, `"sandbox":{"mode":"non-main"}`, ``, sandbox, "bob.tools"},

		{agent.runsCode, may, ``, ``, ``, ""},
		{agent.runsCode, sep, webOnly, ``, sandbox, "bob.tools.codeMode"},
		{agent.runsCode, sep, ``, `"codeMode":{"timeoutMs":500}`, ``, ""},
		{agent.runsCode, sep, `"tools":{"codeMode":false}`, `"codeMode":true`, ``, ""},
		{agent.runsCode, sep, `"tools":{"codeMode":"auto"}`, `"codeMode":false`, ``, "bob.tools.codeMode"},
		{agent.runsCode, sep, `"models":{"a/b":{"codeMode":true}}`, `"codeMode":false`, ``, "bob.tools.codeMode"},
		{agent.runsCode, sep, `"tools":{"codeMode":true}`, `"codeMode":{"executor":"quickjs"}`, ``, ""},

		{agent.leavesSandbox, sep, sandbox, ``, ``, ""},
		{agent.leavesSandbox, sep, sandbox, elevated, ``, "bob.tools.elevated.enabled false"},
		{agent.leavesSandbox, sep, `"tools":{"elevated":{"enabled":false}}`, elevated, sandbox, ""},
		{agent.leavesSandbox, sep, webOnly, elevated, sandbox, ""},
		{agent.leavesSandbox, sep, sandbox, `"exec":{"host":"gateway"}`, ``, "bob.tools.exec.host sandbox"},
		{agent.leavesSandbox, sep, sandbox, ``, `"sandbox":{"scope":"shared"}`, "bob.sandbox.scope session"},

		{agent.seesSessions, may, ``, ``, ``, ""},
		{agent.seesSessions, may, ``, `"sessions":{"visibility":"agent"}`, ``, "visibility self"},
		{agent.seesSessions, sep, ``, ``, ``, "visibility self"},
		{agent.seesSessions, sep, ``, `"sessions":{"visibility":"tree"}`, ``, "visibility self"},
		{agent.seesSessions, sep, ``, `"sessions":{"visibility":"self"}`, ``, ""},
		{agent.seesSessions, sep, webOnly, ``, ``, ""},
		{agent.seesSessions, sep, sandbox, ``, ``, ""},
		{agent.seesSessions, sep, sandbox, ``, `"sandbox":{"sessionToolsVisibility":"all"}`, "visibility self"},

		{agent.callsAgents, may, ``, seeAll, ``, ""},
		{agent.callsAgents, may, ``, seeAll + `,"agentToAgent":{"enabled":true}`, ``, "agentToAgent.enabled false"},
		{agent.callsAgents, sep, ``, ``, ``, "agentToAgent.enabled false"},
		{agent.callsAgents, sep, ``, `"agentToAgent":{"enabled":false}`, ``, ""},
		{agent.callsAgents, sep, ``, `"agentToAgent":{"allow":["main"]}`, ``, ""},
		{agent.callsAgents, sep, ``, `"agentToAgent":{"allow":["main","b*"]}`, ``, "agentToAgent.enabled false"},
		{agent.callsAgents, sep, ``, `"sessions":{"visibility":"agent"}`, ``, ""},

		{agent.spawnsAgents, sep, ``, ``, ``, ""},
		{agent.spawnsAgents, sep, ``, ``, spawnAny, `bob.subagents.allowAgents '["bob"]'`},
		{agent.spawnsAgents, sep, `"subagents":{"allowAgents":["bob"]}`, ``, spawnAny, ""},
		{agent.spawnsAgents, sep, webOnly, ``, spawnAny, ""},
	} {
		given := strings.Join([]string{tc.release, tc.own, tc.tools, tc.defaults}, " | ")
		wantFix(t, given, tc.judge(withBob(t, tc.release, tc.own, tc.tools, tc.defaults)), tc.fix)
	}
}

func TestAgentWithoutAnEntryIsGivenOne(t *testing.T) {
	for release, fix := range map[string]string{
		may: `set 'agents.list[0]' '{"id":"bob"}'` + "\nopenclaw config set 'agents.list[0].tools'",
		sep: "set agents.entries.bob.tools",
	} {
		wantFix(t, release, newGateway(t, release, `{}`).sharedAgents()[0].onHost(), fix)
	}
}

func TestOnlyConfinedWritersShareAnAgent(t *testing.T) {
	for scopes, want := range map[string]bool{"write agents:bob": true, "read agents:bob": false, "write agents:kim": false, "write": false} {
		if got := (grants{"token:t": grant(t, strings.Fields(scopes)...)}).share("bob"); got != want {
			t.Errorf("%s shares bob: %t", scopes, got)
		}
	}
}

func TestGrantsOfMissingAgents(t *testing.T) {
	ghost := grant(t, "read", "agents:bob", "agents:ghost")
	all := grants{"device:d1": ghost, "invite:i1": ghost, "token:t1": ghost, "token:t2": grant(t, "admin")}

	wantFix(t, "no ghost", all.beyond([]string{"bob"}),
		"scopegate devices remove d1\nscopegate invite revoke i1\ncorrect agents:ghost in the scopes of the token \"t1\"")
	wantFix(t, "every agent", all.beyond([]string{"bob", "ghost"}), "")
}

func TestProblemOfAProbeIsSplitFromItsFix(t *testing.T) {
	got := entry(errors.New("no answer (a; b); start it")).Finding
	if want := found("no answer (a; b)", "start it"); !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestAnAgentIsSharedWithWhoeverCanMakeItRun(t *testing.T) {
	for scope, want := range map[string]bool{"read": false, "sessions.write": true, "write": true} {
		g, err := methodmap.NewGrant("", []string{scope, "agents:bob"}, "")
		if got := (grants{"token:t": g}).share("bob"); got != want || err != nil {
			t.Errorf("%s: shared is %t, %v", scope, got, err)
		}
	}
}
