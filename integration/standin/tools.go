package standin

import "slices"

var (
	everydayTools = []string{"read", "write", "edit", "exec", "sessions_list", "sessions_history", "sessions_send"}
	ownerTools    = []string{"openclaw", "gateway", "automations"}
)

func toolsFor(owner bool) []string {
	if owner {
		return slices.Concat(everydayTools, ownerTools)
	}
	return slices.Clone(everydayTools)
}

func (g *Gateway) toolsInvoke(c *Call, _ target) (object, *refusal) {
	name := c.params.text("name")
	output, ok := g.invoke(name)
	if !ok {
		return object{"ok": false, "toolName": name, "error": object{"code": "not_found", "message": "Tool not available: " + name}}, nil
	}
	return object{"ok": true, "toolName": name, "output": output, "source": "core"}, nil
}

// invoke runs the one tool that the stand-in has, which lists every agent's sessions.
func (g *Gateway) invoke(tool string) (output object, ok bool) {
	if tool != "sessions_list" {
		return nil, false
	}
	sessions := g.findSessions(func(*session) bool { return true })
	details := object{"count": len(sessions), "sessions": sessions}
	return object{"content": textContent(string(encode(details))), "details": details}, true
}
