package standin

import (
	"crypto/sha256"
	"fmt"
	"slices"

	"scopegate/integration/gateway"
)

// The gateway names files in its answers, but none is ever on disk.
const (
	home       = "/home/standin"
	stateDir   = home + "/.openclaw"
	configPath = home + "/openclaw.json"
)

var (
	agents    = []string{gateway.Main, gateway.Hackathon, gateway.Payme}
	fileNames = []string{"AGENTS.md", "SOUL.md", "IDENTITY.md", "USER.md", "BOOTSTRAP.md", "MEMORY.md"}
)

func workspace(agent string) string { return home + "/workspace-" + agent }
func storePath(agent string) string {
	return stateDir + "/agents/" + agent + "/agent/openclaw-agent.sqlite"
}

// eachAgent describes every agent.
func eachAgent(describe func(id string) object) (list []object) {
	for _, id := range agents {
		list = append(list, describe(id))
	}
	return list
}

func (g *Gateway) agentList() object {
	return object{
		"defaultId": gateway.Main, "ownership": "legacy", "selectionRequired": false,
		"mainKey": "main", "scope": g.sessionScope(),
		"agents": eachAgent(func(id string) object {
			return object{"id": id, "workspace": workspace(id), "model": object{"primary": "lab/echo"}, "thinkingDefault": "off"}
		}),
	}
}

func (g *Gateway) agentIdentity(c *Call) (object, *refusal) {
	t := target{agent: agentID(c.params.text("agentId"))}
	if key := c.params.text("sessionKey"); key != "" {
		var refused *refusal
		if t, refused = g.resolve(key, c.params.text("agentId")); refused != nil {
			return nil, refused
		}
	}
	return object{"agentId": t.agent, "name": "Assistant", "nameSource": "default", "avatar": "A"}, nil
}

func skillsStatus(_ *Call, t target) (object, *refusal) {
	return object{
		"agentId": t.agent, "workspaceDir": workspace(t.agent), "managedSkillsDir": stateDir + "/skills",
		"skills": []object{{
			"name": "weather", "description": "Look up the weather.", "source": "openclaw-bundled", "bundled": true,
			"eligible": true, "filePath": home + "/skills/weather/SKILL.md", "baseDir": home + "/skills/weather",
		}},
	}, nil
}

// workspaceFiles returns the files that the agents start with.
func workspaceFiles() map[string]string {
	files := map[string]string{}
	for _, agent := range agents {
		for _, name := range []string{"AGENTS.md", "SOUL.md"} {
			files[workspace(agent)+"/"+name] = "# " + name + "\n"
		}
	}
	return files
}

// agentFiles serves agents.files.list, get and set.
func (g *Gateway) agentFiles(c *Call) (object, *refusal) {
	agent, refused := configuredAgent(c.params.text("agentId"))
	if refused != nil {
		return nil, invalid("agent %q not found", c.params.text("agentId"))
	}
	answer := object{"agentId": agent, "workspace": workspace(agent)}
	if !c.params.has("name") {
		var files []object
		for _, name := range fileNames {
			file, _ := g.file(agent, name)
			files = append(files, file)
		}
		answer["files"] = files
		return answer, nil
	}

	name := c.params.text("name")
	if !slices.Contains(fileNames, name) {
		return nil, invalid("unsupported file %q", name)
	}
	if c.params.has("content") {
		g.files[workspace(agent)+"/"+name] = c.params.text("content")
		answer["ok"] = true
	}
	file, content := g.file(agent, name)
	file["content"], file["hash"] = content, fmt.Sprintf("%x", sha256.Sum256([]byte(content)))
	answer["file"] = file
	return answer, nil
}

func (g *Gateway) file(agent, name string) (description object, content string) {
	path := workspace(agent) + "/" + name
	content, exists := g.files[path]
	return object{"name": name, "path": path, "missing": !exists, "size": len(content)}, content
}
