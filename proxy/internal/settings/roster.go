package settings

import (
	"slices"

	"scopegate/frames"
)

// implicitAgent is the one agent of a gateway whose config names none.
const implicitAgent = "main"

// A roster is the agents that a config names, in agents.list or agents.entries.
type roster []member

type member struct {
	id    string // as it is spelt
	entry frames.Value
}

func rosterOf(config frames.Value) (r roster) {
	for id, entry := range config.Get("agents", "entries").Members() {
		r = append(r, member{id.Text(), entry})
	}
	for entry := range config.Get("agents", "list").Elements() {
		r = append(r, member{entry.Get("id").Text(), entry})
	}
	return r
}

func (r roster) index(agent string) int {
	want, _ := frames.AgentID(agent)
	return slices.IndexFunc(r, func(m member) bool { id, _ := frames.AgentID(m.id); return id == want })
}

// find returns a member with no entry for an agent that the roster lacks.
func (r roster) find(agent string) member {
	if i := r.index(agent); i >= 0 {
		return r[i]
	}
	return member{id: agent}
}

// edit returns the roster with an agent's entry replaced, or added at the end.
func (r roster) edit(agent string, change func(entry frames.Value) frames.Value) roster {
	m := r.find(agent)
	m.entry = change(m.entry)
	if i := r.index(agent); i >= 0 {
		return slices.Replace(slices.Clone(r), i, i+1, m)
	}
	return append(slices.Clone(r), m)
}

// marked returns the agent that has "default: true", or "".
func (r roster) marked() string {
	for _, m := range r {
		if m.entry.Get("default").IsTrue() {
			return m.id
		}
	}
	return ""
}

func markDefault(entry frames.Value) frames.Value { return entry.With("default", frames.Bool(true)) }
