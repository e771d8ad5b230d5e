package doctor

import (
	"context"
	"strings"

	"scopegate/config"
	"scopegate/proxy/praisonai"
	"scopegate/proxy/relay"
)

// examinePraisonAI checks what that gateway lets anyone see: it does not show its configuration.
func examinePraisonAI(ctx context.Context, cfg *config.Config, all grants) []Result {
	client := relay.NewClient(nil)
	defer client.CloseIdleConnections()
	agents, _, problem := praisonai.Probe(ctx, client, cfg)
	if problem != nil || cfg.Secret() == "" {
		return []Result{entry(problem)}
	}
	for i, id := range agents {
		agents[i] = strings.ToLower(id) // as grants spell them
	}
	return []Result{entry(nil), {"every granted agent exists", all.beyond(agents)}}
}
