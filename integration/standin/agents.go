package standin

import (
	"crypto/sha256"
	"fmt"
	"path/filepath"
	"slices"

	"scopegate/integration/gateway"
)

// The gateway names files in this folder in its answers, but none is ever on disk.
const stateDir = "/home/standin/.openclaw"

var (
	agents    = []string{gateway.Main, gateway.Hackathon, gateway.Payme}
	fileNames = []string{"AGENTS.md", "SOUL.md", "IDENTITY.md", "USER.md", "BOOTSTRAP.md", "MEMORY.md"}
)

// Workspace is the folder of an agent's files.
func (g *Gateway) Workspace(agent string) string {
	return filepath.Join(g.disk.home, "workspace-"+agent)
}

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
			return object{"id": id, "workspace": g.Workspace(id), "model": object{"primary": "lab/echo"}, "thinkingDefault": "off"}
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

func (g *Gateway) skillsStatus(_ *Call, t target) (object, *refusal) {
	return object{
		"agentId": t.agent, "workspaceDir": g.Workspace(t.agent), "managedSkillsDir": stateDir + "/skills",
		"skills": []object{{
			"name": "weather", "description": "Look up the weather.", "source": "openclaw-bundled", "bundled": true,
			"eligible": true, "filePath": stateDir + "/skills/weather/SKILL.md", "baseDir": stateDir + "/skills/weather",
		}},
	}, nil
}

// furnish gives an agent the files that it starts with, unless it has them.
func (g *Gateway) furnish(agent string) error {
	for _, name := range []string{"AGENTS.md", "SOUL.md"} {
		path := filepath.Join(g.Workspace(agent), name)
		if _, err := g.disk.read(path); err == nil {
			continue
		}
		if err := g.disk.write(path, "# "+name+"\n"); err != nil {
			return err
		}
	}
	return nil
}

// agentFiles serves agents.files.list, get and set.
func (g *Gateway) agentFiles(c *Call) (object, *refusal) {
	agent, refused := configuredAgent(c.params.text("agentId"))
	if refused != nil {
		return nil, invalid("agent %q not found", c.params.text("agentId"))
	}
	answer := object{"agentId": agent, "workspace": g.Workspace(agent)}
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
		if err := g.disk.write(filepath.Join(g.Workspace(agent), name), c.params.text("content")); err != nil {
			return nil, unavailable(err)
		}
		answer["ok"] = true
	}
	file, content := g.file(agent, name)
	file["content"], file["hash"] = content, fmt.Sprintf("%x", sha256.Sum256([]byte(content)))
	answer["file"] = file
	return answer, nil
}

func (g *Gateway) file(agent, name string) (description object, content string) {
	path := filepath.Join(g.Workspace(agent), name)
	content, err := g.disk.read(path)
	return object{"name": name, "path": path, "missing": err != nil, "size": len(content)}, content
}
