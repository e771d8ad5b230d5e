package openclaw

import (
	"cmp"
	"context"
)

// agentNames returns what the Control UI calls each agent, by id.
func (p *Protocol) agentNames(ctx context.Context) (map[string]string, error) {
	list, err := p.ask(ctx, "agents.list")
	names := map[string]string{}
	for agent := range list.Get("agents").Elements() {
		names[agent.Get("id").Text()] = cmp.Or(agent.Get("name").Text(), agent.Get("identity", "name").Text())
	}
	return names, err
}
