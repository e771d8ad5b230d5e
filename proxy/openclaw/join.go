package openclaw

import (
	"cmp"
	"context"

	"scopegate/proxy/internal/join"
)

func (p *Protocol) joinPage() join.Page {
	return join.Page{BasePath: p.basePath, AgentNames: p.agentNames}
}

// agentNames returns what the Control UI calls each agent, by id.
func (p *Protocol) agentNames(ctx context.Context) (map[string]string, error) {
	list, err := p.ask(ctx, "agents.list")
	names := map[string]string{}
	for agent := range list.Get("agents").Elements() {
		names[agent.Get("id").Text()] = cmp.Or(agent.Get("name").Text(), agent.Get("identity", "name").Text())
	}
	return names, err
}
