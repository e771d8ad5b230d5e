package praison

import (
	"slices"

	"scopegate/frames"
)

// ofAgents keeps the rows of a list that name one of the agents at path. It
// returns nil if list is no list.
func ofAgents(agents []string, list frames.Value, path ...string) frames.Value {
	return list.MapElements(func(row frames.Value) frames.Value {
		if slices.ContainsFunc(agents, row.Get(path...).Is) {
			return row
		}
		return nil
	})
}

// withList returns an answer around a filtered list, or nil if there is no list.
func withList(answer frames.Value, member string, list frames.Value) frames.Value {
	if list == nil {
		return nil
	}
	return answer.With(member, list)
}

func visibleInfo(agents []string, info frames.Value) frames.Value {
	return withList(info.Only("name", "version", "api"), "agents", ofAgents(agents, info.Get("agents")))
}

func visibleModels(agents []string, list frames.Value) frames.Value {
	return withList(list.Only("object"), "data", ofAgents(agents, list.Get("data"), "id"))
}

func visibleTools(agents []string, answer frames.Value) frames.Value {
	result := withList(frames.Object(), "tools", ofAgents(agents, answer.Get("result", "tools"), "name"))
	return withList(answer.Only("jsonrpc", "id"), "result", result)
}

// In both answers about approvals, allow_list has the tools that every agent may use.

func visiblePending(agents []string, answer frames.Value) frames.Value {
	return withList(answer.Only("allow_list"), "pending", ofAgents(agents, answer.Get("pending"), "agent_name"))
}

func visibleAllowList(agents []string, answer frames.Value) frames.Value {
	const everyAgent = "*"
	return withList(answer.Only("allow_list"), "grants", ofAgents(append(slices.Clip(agents), everyAgent), answer.Get("grants"), "agent_id"))
}
