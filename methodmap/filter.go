package methodmap

import (
	"bytes"

	"scopegate/frames"
)

// scrub cleans a payload that is about one of the caller's sessions, or a
// session row. Such objects name related sessions, other people and places on
// the host, and the gateway nests them in each other. Messages are not touched.
func scrub(c *Caller, payload frames.Value) (frames.Value, error) {
	if clean := c.scrubbed(payload); clean != nil {
		return clean, nil
	}
	return nil, ErrUnfilterable
}

// scrubbed returns nil if v is not an object, or is about something else.
func (c *Caller) scrubbed(v frames.Value) frames.Value { return c.scrubbedAfter(v, nil) }

// scrubbedAfter is scrubbed for an object whose session key has just been checked.
func (c *Caller) scrubbedAfter(v, checked frames.Value) frames.Value {
	foreign := false
	clean := v.Map(func(name, value frames.Value) frames.Value {
		switch n := name.Bytes(); string(n) {
		case "key", "sessionKey":
			foreign = foreign || !value.IsNull() && !value.Same(checked) && !c.seesKey(value)
		case "agentId":
			foreign = foreign || !value.IsNull() && !c.seesAgent(value)
		case "session", "sessionInfo", "entry", "metadata", "resolution":
			if !value.IsNull() {
				return c.scrubbed(value)
			}
		case "sessions", "ancestorSessions", "previews", "results", "candidates":
			return value.MapElements(c.scrubbed)
		case "childSessions", "sessionKeys":
			return value.MapElements(c.keyIfVisible)
		case "commands":
			return usableCommands(value)
		case "spawnedBy":
			return c.keyIfVisible(value)
		case "owner", "createdActor", "archivedBy", "participants", "expandedParticipants", "swarm", "forkSource",
			"execNode", "execCwd", "spawnedCwd", "spawnedWorkspaceDir", "workspaceDir", "sessionRoot", "sessionFile",
			"worktree", "path", "skillsSnapshot", "systemPromptReport", "approvalReplay", "accountSelection":
			return nil
		case "archived": // a flag in a row, but file paths in the answer to sessions.delete
			if value.IsArray() {
				return frames.Array()
			}
		default:
			if bytes.HasSuffix(n, []byte("SessionKey")) {
				return c.keyIfVisible(value)
			}
		}
		return value
	})
	if foreign {
		return nil
	}
	return clean
}

func (c *Caller) keyIfVisible(key frames.Value) frames.Value {
	if key.IsNull() || c.seesKey(key) {
		return key
	}
	return nil
}

// keep returns the elements of a list that pass a test, or nil if it is no list.
func keep(list frames.Value, test func(frames.Value) bool) frames.Value {
	return list.MapElements(func(element frames.Value) frames.Value {
		if test(element) {
			return element
		}
		return nil
	})
}

func visibleAgents(c *Caller, payload frames.Value) (frames.Value, error) {
	agents := payload.Get("agents").MapElements(func(agent frames.Value) frames.Value {
		if !c.seesAgent(agent.Get("id")) {
			return nil
		}
		return agent.Without("creatorAgentId", "admissionRefusal")
	})
	if agents == nil {
		return nil, ErrUnfilterable
	}
	return c.withDefaults(payload.Only("scope", "ownership", "selectionRequired"), "defaultId").With("agents", agents), nil
}

// ListsAgent reports whether the answer to agents.list has an agent.
func ListsAgent(answer frames.Value, id string) bool {
	for agent := range answer.Get("agents").Elements() {
		if agent.Get("id").Is(id) {
			return true
		}
	}
	return false
}

// withDefaults makes clients land on the caller's own agent and session.
func (c *Caller) withDefaults(v frames.Value, agentMember string) frames.Value {
	if v.Get("selectionRequired") != nil {
		v = v.With("selectionRequired", frames.Bool(false))
	}
	return v.WithText(agentMember, c.defaultAgent).WithText("mainKey", c.ownName)
}

// cleanHealth keeps the shape that clients expect, and says nothing of
// channels, plugins, store paths or other agents.
func cleanHealth(c *Caller, health frames.Value) (frames.Value, error) {
	if !health.IsObject() {
		return nil, ErrUnfilterable
	}
	defaultSessions := c.recentSessions(nil)
	agents := health.Get("agents").MapElements(func(agent frames.Value) frames.Value {
		id := agent.Get("agentId")
		if !c.seesAgent(id) {
			return nil
		}
		sessions := c.recentSessions(agent.Get("sessions", "recent"))
		if id.Is(c.defaultAgent) {
			defaultSessions = sessions
		}
		return agent.Only("agentId", "name").With("isDefault", frames.Bool(id.Is(c.defaultAgent))).
			With("heartbeat", agent.Get("heartbeat").Only("enabled", "every", "everyMs")).With("sessions", sessions)
	})
	if agents == nil {
		agents = frames.Array()
	}
	return health.Only("ok", "ts", "durationMs").
		With("channels", frames.Object()).With("channelOrder", frames.Array()).With("channelLabels", frames.Object()).
		WithText("defaultAgentId", c.defaultAgent).With("agents", agents).With("sessions", defaultSessions), nil
}

func (c *Caller) recentSessions(recent frames.Value) frames.Value {
	var rows []frames.Value
	for row := range recent.Elements() {
		if c.seesKey(row.Get("key")) {
			rows = append(rows, row.Only("key", "updatedAt", "age"))
		}
	}
	return frames.Object().WithText("path", "").With("count", frames.Int(int64(len(rows)))).With("recent", frames.Array(rows...))
}
