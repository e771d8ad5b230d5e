package pairing

import (
	"errors"
	"slices"

	"github.com/go-json-experiment/json/jsontext"

	"scopegate/frames"
)

// A Share is what sharing an agent replaced in the gateway's config.
type Share struct {
	Agent    string    `json:"agent"`
	Settings []Setting `json:"settings"`
	// CopyOf is the agent whose files are still to be copied to this one.
	CopyOf string `json:"copyOf,omitzero"`
}

// A Setting is one value of the gateway's config, before and after it was
// replaced. A value that is absent is nil, which is not the same as null.
type Setting struct {
	// Agent is empty for a setting of the whole gateway.
	Agent  string         `json:"agent,omitzero"`
	Path   []string       `json:"path"`
	Before jsontext.Value `json:"before,omitzero"`
	After  jsontext.Value `json:"after,omitzero"`
}

func (s Share) check() error {
	broken := func(v jsontext.Value) bool { return v != nil && !v.IsValid() }
	if s.Agent == "" || slices.ContainsFunc(s.Settings, func(s Setting) bool { return broken(s.Before) || broken(s.After) }) {
		return errors.New("a share needs an agent, and values that are JSON")
	}
	return nil
}

// clone keeps a caller from writing into a published state.
func (s Share) clone() Share {
	s.Settings = slices.Clone(s.Settings)
	for i, old := range s.Settings {
		s.Settings[i] = Setting{old.Agent, slices.Clone(old.Path), old.Before.Clone(), old.After.Clone()}
	}
	return s
}

// Shares returns the record of each shared agent, sorted by agent.
func (a *Authority) Shares() []Share {
	shares := sortedByID(a.state.Load().shares)
	for i, share := range shares {
		shares[i] = share.clone()
	}
	return shares
}

// SaveShare puts a record on the disk, in place of any that its agent has.
func (a *Authority) SaveShare(share Share) error {
	if err := share.check(); err != nil {
		return frames.Invalid("%v", err)
	}
	return a.change(func(s *state) error { s.shares[share.Agent] = share.clone(); return nil })
}

// DropShare forgets an agent's record, if it has one.
func (a *Authority) DropShare(agent string) error {
	if _, shared := a.state.Load().shares[agent]; !shared {
		return nil
	}
	return a.change(func(s *state) error { delete(s.shares, agent); return nil })
}
