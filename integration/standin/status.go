package standin

import (
	"cmp"
	"time"

	"scopegate/integration/gateway"
)

const (
	recentSessions = 5
	maxPresence    = 200
)

// snapshot is the part of the hello that describes the whole gateway.
func (g *Gateway) snapshot(c *conn) object {
	mainSession, _ := g.resolve("main", "")
	snapshot := object{
		"presence":     []object{},
		"health":       g.health(),
		"stateVersion": object{"presence": 1, "health": 1},
		"uptimeMs":     time.Since(g.started).Milliseconds(),
		"sessionDefaults": object{
			"defaultAgentId": gateway.Main, "modelConfigured": true, "ownership": g.ownership(), "selectionRequired": false,
			"mainKey": "main", "mainSessionKey": mainSession.key, "scope": g.sessionScope(),
		},
	}
	if c.scopes.covers(read) {
		snapshot["presence"] = g.presence()
	}
	if c.isAdmin() {
		snapshot["configPath"], snapshot["stateDir"] = g.ConfigPath(), stateDir
		snapshot["authMode"], _ = g.secret()
	}
	return snapshot
}

func (g *Gateway) sessionScope() string {
	return cmp.Or(g.config.Load().Session.Scope, "per-sender")
}

// ownership says how the default agent is named.
func (g *Gateway) ownership() string { return cmp.Or(g.config.Load().Agents.Ownership, "legacy") }

// present reports whether a connection is listed in presence. The CLI comes and
// goes too often, and a client without a device has nothing to be listed under.
func (c *conn) present() bool { return c.deviceID != "" && c.client.Mode != "cli" }

func (g *Gateway) presence() []object {
	list := []object{{"host": "standin", "ip": "192.0.2.2", "version": g.options.Release, "mode": "gateway", "reason": "self", "ts": now()}}
	for c := range g.conns {
		if c.present() && len(list) < maxPresence {
			list = append(list, object{
				"host": c.client.ID, "ip": c.peer.ip, "platform": c.client.Platform, "mode": c.client.Mode, "reason": "connect",
				"deviceId": c.deviceID, "roles": []string{c.role}, "scopes": c.scopes, "ts": now(),
			})
		}
	}
	return list
}

func (g *Gateway) announcePresence(changed *conn) {
	if changed.present() {
		g.emit("presence", object{"presence": g.presence()})
	}
}

func (g *Gateway) health() object {
	return object{
		"ok": true, "ts": now(), "durationMs": 0, "heartbeatSeconds": 0,
		"channels": object{}, "channelOrder": []string{}, "channelLabels": object{},
		"defaultAgentId": gateway.Main,
		"sessions":       g.storeSummary(gateway.Main),
		"agents": g.eachAgent(func(id string) object {
			return object{"agentId": id, "isDefault": id == gateway.Main, "sessions": g.storeSummary(id)}
		}),
	}
}

func (g *Gateway) storeSummary(agent string) object {
	sessions := g.findSessions(func(s *session) bool { return s.AgentID == agent })
	var recent []object
	for _, s := range sessions[:min(len(sessions), recentSessions)] {
		recent = append(recent, object{"key": s.Key, "updatedAt": s.UpdatedAt, "age": now() - s.UpdatedAt})
	}
	return object{"path": storePath(agent), "count": len(sessions), "recent": recent}
}

func (g *Gateway) status() object {
	return object{
		"runtimeVersion": g.options.Release,
		"heartbeat": object{"defaultAgentId": gateway.Main, "agents": g.eachAgent(func(id string) object {
			return object{"agentId": id, "enabled": false}
		})},
		"sessions": object{"count": len(g.sessions), "byAgent": g.eachAgent(func(id string) object {
			return object{"agentId": id, "count": g.storeSummary(id)["count"]}
		})},
	}
}

func modelList() object {
	return object{"models": []object{{"id": "echo", "name": "Echo", "provider": "lab", "contextWindow": 200000, "available": true}}}
}

func chatMetadata() object {
	return object{"models": modelList()["models"], "commands": commandList()["commands"]}
}
