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
	var bypass *Finding
	if praisonai.AdmitsLocal(ctx, client, cfg) {
		bypass = found("any process on the gateway's host has every scope over HTTP, with no token", "start the gateway with ALLOW_LOOPBACK_BYPASS=false")
	}
	return []Result{
		entry(nil),
		{Check: "the gateway wants a token from local callers too", Finding: bypass},
		{Check: "every granted agent exists", Finding: all.beyond(agents)},
	}
}
