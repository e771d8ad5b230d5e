package doctor

import (
	"cmp"
	"fmt"
	"slices"

	"scopegate/frames"
)

// The tool policy of docs/shared-agent.md. Older releases reject codeMode.
const (
	sharedTools = `{"allow":["web_search","web_fetch"],"fs":{"workspaceOnly":true}}`
	noCodeMode  = `{"enabled":false,"executor":"quickjs"}`
)

var agentChecks = []check[agent]{
	{"has no tools on the host", agent.onHost},
	{"runs no code inside the gateway", agent.runsCode},
	{"has no way out of a sandbox", agent.leavesSandbox},
	{"cannot read other guests' sessions", agent.seesSessions},
	{"cannot call other agents", agent.callsAgents},
	{"cannot spawn other agents", agent.spawnsAgents},
}

// An agent is one that confined callers can chat with.
type agent struct {
	*gateway
	id      string
	own     frames.Value // its entry in the configuration
	path    string       // where that is, for `openclaw config set`
	declare []string     // the command that makes the entry, if one is needed
}

// sharedAgents finds each shared agent's entry: in the map agents.entries, or on
// older releases in the array agents.list. The default agent may have none.
func (g *gateway) sharedAgents() (shared []agent) {
	entries := g.config.Get("agents", "entries")
	listed := slices.Collect(g.config.Get("agents", "list").Elements())
	for _, id := range g.agents {
		if !g.grants.share(id) {
			continue
		}
		a := agent{gateway: g, id: id, own: entries.Get(id), path: "agents.entries." + id}
		if entries == nil && (listed != nil || !g.since(september2026)) {
			i := slices.IndexFunc(listed, func(entry frames.Value) bool {
				canonical, _ := frames.AgentID(entry.Get("id").Text())
				return canonical == id
			})
			if i < 0 {
				i, listed = len(listed), append(listed, frames.Object().WithText("id", id))
				a.declare = []string{set(fmt.Sprintf("agents.list[%d]", i), string(listed[i]))}
			}
			a.own, a.path = listed[i], fmt.Sprintf("agents.list[%d]", i)
		}
		shared = append(shared, a)
	}
	return shared
}

// setOwn returns the commands that change a setting of this agent alone.
func (a agent) setOwn(path, value string) []string {
	return append(slices.Clone(a.declare), set(a.path+"."+path, value))
}

// setting returns the agent's own value, or else that in agents.defaults.
func (a agent) setting(path ...string) frames.Value {
	if own := a.own.Get(path...); own != nil {
		return own
	}
	return a.config.Get("agents", "defaults").Get(path...)
}

// toolSetting returns the agent's own value under tools, or else the gateway's.
func (a agent) toolSetting(path ...string) frames.Value {
	if own := a.own.Get("tools").Get(path...); own != nil {
		return own
	}
	return a.config.Get("tools").Get(path...)
}

// sandboxed does not count the mode "non-main": guests can chat in the main session.
func (a agent) sandboxed() bool { return a.setting("sandbox", "mode").Is("all") }

// openByDefault reports whether session tools reach every agent unless told not
// to. They do in 2026.9 and not in 2026.5; a release between is assumed to.
func (a agent) openByDefault() bool { return a.since(june2026) }

// visibility returns how far the agent's session tools see.
func (a agent) visibility() string {
	switch {
	case len(a.tools(reachesSessions)) == 0,
		a.sandboxed() && !a.config.Get("agents", "defaults", "sandbox", "sessionToolsVisibility").Is("all"):
		return "self" // and what it has spawned itself
	case a.openByDefault():
		return cmp.Or(a.config.Get("tools", "sessions", "visibility").Text(), "all")
	default:
		return cmp.Or(a.config.Get("tools", "sessions", "visibility").Text(), "tree")
	}
}

func (a agent) onHost() *Finding {
	tools := a.tools(reachesHost)
	if a.sandboxed() || len(tools) == 0 {
		return nil
	}
	policy := frames.Value(sharedTools)
	if a.since(september2026) {
		policy = policy.With("codeMode", frames.Value(noCodeMode))
	}
	return found(fmt.Sprintf("not all its sessions are sandboxed, and its tool policy leaves whoever chats with it %s on the gateway's host", list(tools)),
		a.setOwn("tools", string(policy))...)
}

// runsCode looks for code mode, which neither tool policy nor the sandbox
// contains. With no setting at all, it is on for the models that are good at it.
func (a agent) runsCode() *Finding {
	on := a.config.Get("tools", "codeMode") == nil
	for _, mode := range []frames.Value{a.config.Get("tools", "codeMode"), a.own.Get("tools", "codeMode")} {
		if mode.IsObject() {
			mode = mode.Get("enabled")
		}
		if mode != nil {
			on = !isOff(mode)
		}
	}
	for _, models := range []frames.Value{a.config.Get("agents", "defaults", "models"), a.own.Get("models")} {
		for _, model := range models.Members() {
			on = on || model.Get("codeMode").IsTrue()
		}
	}
	if !on || !a.since(september2026) || a.toolSetting("codeMode", "executor").Is("quickjs") {
		return nil
	}
	return found("tools.codeMode lets some models run JavaScript in node:vm, which is no security boundary", a.setOwn("tools.codeMode", noCodeMode)...)
}

func (a agent) leavesSandbox() *Finding {
	if !a.sandboxed() {
		return nil
	}
	var ways, fix []string
	add := func(way, path, value string) { ways, fix = append(ways, way), append(fix, a.setOwn(path, value)...) }
	exec, elevated := slices.Contains(a.tools(reachesHost), "exec"), a.config.Get("tools", "elevated")
	// Elevated mode is on by default, but for nobody until allowFrom names them.
	if exec && elevated.Get("allowFrom") != nil && !isOff(elevated.Get("enabled")) && !isOff(a.own.Get("tools", "elevated", "enabled")) {
		add("tools.elevated lets exec run on the host", "tools.elevated.enabled", "false")
	}
	if host := a.toolSetting("exec", "host"); exec && (host.Is("gateway") || host.Is("node")) {
		add("tools.exec.host runs commands on the "+host.Text(), "tools.exec.host", "sandbox")
	}
	if a.setting("sandbox", "scope").Is("shared") {
		add("sandbox.scope puts it in one container with other agents", "sandbox.scope", "session")
	}
	if ways == nil {
		return nil
	}
	return found(list(ways), fix...)
}

func (a agent) seesSessions() *Finding {
	// On newer releases, "tree" shows the main session all of the agent's others.
	visibility := a.visibility()
	if visibility == "self" || visibility == "tree" && !a.openByDefault() {
		return nil
	}
	return found(fmt.Sprintf("tools.sessions.visibility is %q, so %s reach sessions other than the caller's", visibility, list(a.tools(reachesSessions))),
		set("tools.sessions.visibility", "self"))
}

func (a agent) callsAgents() *Finding {
	policy := a.config.Get("tools", "agentToAgent")
	enabled := policy.Get("enabled").IsTrue() || a.openByDefault() && !isOff(policy.Get("enabled"))
	allow := policy.Get("allow").Strings()
	takesPart := func(id string) bool { return len(allow) == 0 || matches(allow, id) }
	others := a.others(takesPart)
	if a.visibility() != "all" || !enabled || !takesPart(a.id) || len(others) == 0 {
		return nil
	}
	return found("tools.agentToAgent lets its session tools reach "+list(others), set("tools.agentToAgent.enabled", "false"))
}

func (a agent) spawnsAgents() *Finding {
	allow := a.setting("subagents", "allowAgents").Strings()
	others := a.others(func(id string) bool { return matches(allow, id) })
	if len(a.tools(spawns)) == 0 || len(others) == 0 {
		return nil
	}
	return found("subagents.allowAgents lets it start runs of "+list(others), a.setOwn("subagents.allowAgents", string(frames.Encode([]string{a.id})))...)
}

// others returns the gateway's other agents that are allowed.
func (a agent) others(allowed func(id string) bool) []string {
	return slices.DeleteFunc(slices.Clone(a.agents), func(id string) bool { return id == a.id || !allowed(id) })
}
