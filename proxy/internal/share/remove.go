package share

import (
	"context"
	"slices"

	"scopegate/frames"
	"scopegate/pairing"
	"scopegate/proxy/internal/settings"
)

// A removal is the answer of share.remove: what was done, or in a dry run what would be.
type removal struct {
	AgentID string `json:"agentId"`
	pairing.Unshared
	edit

	// heir is another shared agent's record, with the gateway-wide settings of this one.
	heir *pairing.Share
}

func (c *Call) remove(ctx context.Context) (frames.Value, error) {
	var params struct {
		AgentID string `json:"agentId"`
		DryRun  bool   `json:"dryRun"`
		Hash    string `json:"hash"`
	}
	if err := c.Decode(&params, "agentId, and dryRun or the hash that a dry run gave"); err != nil {
		return nil, err
	}
	r, err := c.planRemoval(params.AgentID)
	if err != nil {
		return nil, err
	}
	if params.DryRun {
		return frames.Encode(r), nil
	}
	if err := r.check(params.Hash); err != nil {
		return nil, err
	}
	if r.Unshared, err = c.Authority.Unshare(c.By, r.AgentID, false); err != nil {
		return nil, err
	}
	if err := c.restore(ctx, r); err != nil {
		e := *frames.AsError(err)
		return nil, frames.Errorf(e.Code, e.Reason(), "the guests of %s are cut off. As for its settings: %s", r.AgentID, e.Message)
	}
	return frames.Encode(r), nil
}

func (c *Call) planRemoval(spelling string) (*removal, error) {
	agent, err := agentID(spelling)
	if err != nil {
		return nil, err
	}
	r := &removal{AgentID: agent}
	if r.Unshared, err = c.Authority.Unshare(c.By, agent, true); err != nil {
		return nil, err
	}
	config, err := settings.Read(c.Admin, c.Hello)
	if err != nil {
		return nil, err
	}
	known, err := c.agents()
	if err != nil {
		return nil, err
	}
	record, shared := c.record(agent)
	exists := slices.Contains(known, agent)
	if !exists && !shared && len(r.Ended)+len(r.Narrowed) == 0 {
		return nil, unknownAgent(agent, known)
	}

	var history, gatewayWide []pairing.Setting
	for _, step := range record.Settings {
		if step.Agent == "" {
			gatewayWide = append(gatewayWide, step)
		} else if exists { // or restoring a setting would bring a deleted agent back
			history = append(history, step)
		}
	}
	if others := slices.DeleteFunc(c.Authority.Shares(), func(s pairing.Share) bool { return s.Agent == agent }); len(others) == 0 {
		history = append(history, gatewayWide...)
	} else if gatewayWide != nil {
		r.heir = &others[0]
		r.heir.Settings = extend(gatewayWide, r.heir.Settings)
	}
	changes, kept := undo(config, history)
	r.edit = newEdit(config, changes)
	for _, name := range kept {
		r.Notes = append(r.Notes, name+" was changed after the agent was shared, and stays as it is.")
	}
	if r.heir != nil {
		r.Notes = append(r.Notes, settings.Name(gatewayWide[0])+" goes back with the last shared agent; "+r.heir.Agent+" is still shared.")
	}
	return r, nil
}

func (c *Call) agents() (ids []string, _ error) {
	answer, err := c.Admin("agents.list", nil)
	for agent := range answer.Get("agents").Elements() {
		ids = append(ids, agent.Get("id").Text())
	}
	return ids, err
}

// restore puts the settings back, and only then forgets them.
func (c *Call) restore(ctx context.Context, r *removal) error {
	// A guest's cron job that is still enabled would get the tools too.
	if len(r.settings) > 0 && !c.Authority.AwaitEndingsOn(ctx, r.AgentID) {
		return frames.Unavailable(codeUnfinished, "they stay until the guests' turns and cron jobs have stopped; run the command again")
	}
	r.Stopping = r.Stopping && len(r.settings) == 0
	if err := r.config.Apply(ctx, r.settings); err != nil {
		return err
	}
	if r.heir != nil {
		if err := c.Authority.SaveShare(*r.heir); err != nil {
			return err
		}
	}
	return c.Authority.DropShare(r.AgentID)
}
