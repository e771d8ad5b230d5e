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

	history, gatewayWide := split(record)
	if !exists { // restoring a setting would bring a deleted agent back
		history = nil
	}
	others, lapsed := c.otherShares(agent, config, known)
	if len(others) == 0 {
		history = slices.Concat(history, lapsed, gatewayWide)
	} else if gatewayWide != nil {
		r.heir = &others[0]
		r.heir.Settings = extend(gatewayWide, r.heir.Settings)
	}
	r.edit = undoing(config, agent, history)
	if r.heir != nil {
		r.Notes = append(r.Notes, settings.Name(gatewayWide[0])+" goes back with the last shared agent; "+r.heir.Agent+" is still shared.")
	}
	for _, other := range others {
		if isCopy(config, other.Agent, agent) {
			r.Notes = append(r.Notes, other.Agent+" is a copy of "+agent+", and stays shared. To cut its guests off too, unshare "+other.Agent+".")
		}
	}
	return r, nil
}

// otherShares returns the records of the other agents that are shared. A record outlives an
// agent that is deleted, and is kept for a change that the owner may never make by hand.
// Of those, it returns only the gateway-wide settings.
func (c *Call) otherShares(except string, config *settings.Config, known []string) (shared []pairing.Share, lapsed []pairing.Setting) {
	for _, record := range c.Authority.Shares() {
		own, gatewayWide := split(record)
		switch {
		case record.Agent == except:
		case slices.Contains(known, record.Agent) && (own == nil || slices.ContainsFunc(own, config.Holds) || c.hasGuests(record.Agent)):
			shared = append(shared, record)
		default:
			lapsed = append(lapsed, gatewayWide...)
		}
	}
	return shared, lapsed
}

// hasGuests reports whether a device or an invite names an agent, or may.
func (c *Call) hasGuests(agent string) bool {
	holders, err := c.Authority.Unshare(c.By, agent, true)
	return err != nil || len(holders.Ended)+len(holders.Narrowed) > 0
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
