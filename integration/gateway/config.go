package gateway

import "maps"

// Config is all or part of an openclaw.json.
type Config = map[string]any

// Roster returns the members of "agents" that name the agents, of which the
// first is the default one: as agents.entries, or else as agents.list.
func Roster(ids []string, asEntries bool, workspace func(id string) string) Config {
	var list []Config
	entries := Config{}
	for _, id := range ids {
		entries[id] = Config{"workspace": workspace(id)}
		list = append(list, Config{"id": id, "workspace": workspace(id)})
	}
	if asEntries {
		// As the gateway rewrites a list: systemAgent takes the place of "default".
		return Config{"entries": entries, "ownership": "explicit", "defaults": Config{"systemAgent": Config{"agentId": ids[0]}}}
	}
	list[0]["default"] = true
	return Config{"list": list}
}

// Merge applies patch as RFC 7386 does: objects merge, nil deletes, and
// anything else replaces. It changes neither argument.
func Merge(base, patch Config) Config {
	merged := Config{}
	maps.Copy(merged, base)
	for name, value := range patch {
		switch value := value.(type) {
		case nil:
			delete(merged, name)
		case Config:
			inner, _ := merged[name].(Config)
			merged[name] = Merge(inner, value)
		default:
			merged[name] = value
		}
	}
	return merged
}
