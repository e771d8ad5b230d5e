package share

import (
	"slices"

	"scopegate/frames"
	"scopegate/pairing"
	"scopegate/proxy/internal/settings"
)

// A record's settings are a history, oldest first, of changes that were about to
// be made. Some never were, and the owner may have made others between them.

func (c *Call) record(agent string) (_ pairing.Share, shared bool) {
	for _, record := range c.Authority.Shares() {
		if record.Agent == agent {
			return record, true
		}
	}
	return pairing.Share{}, false
}

// extend adds steps to a history. One that is tried again is kept once.
func extend(history, steps []pairing.Setting) []pairing.Setting {
	repeated := func(old pairing.Setting) bool {
		return slices.ContainsFunc(steps, func(s pairing.Setting) bool { return settings.Describe(s) == settings.Describe(old) })
	}
	return append(slices.DeleteFunc(slices.Clone(history), repeated), steps...)
}

// undo returns the changes that take a history back, and the names of the
// settings that are left because someone has changed them since.
func undo(config *settings.Config, history []pairing.Setting) (changes []pairing.Setting, kept []string) {
	var seen []string
	for _, first := range history {
		name := settings.Name(first)
		if slices.Contains(seen, name) {
			continue
		}
		seen = append(seen, name)
		now := config.Get(first.Agent, first.Path...)
		value := now
		for _, step := range slices.Backward(history) {
			if settings.Name(step) == name && settings.Equal(value, frames.Value(step.After)) {
				value = frames.Value(step.Before)
			}
		}
		if !settings.Equal(value, now) {
			changes = append(changes, config.Change(first.Agent, first.Path, value))
		} else if !settings.Equal(now, frames.Value(first.Before)) {
			kept = append(kept, name)
		}
	}
	return changes, kept
}
