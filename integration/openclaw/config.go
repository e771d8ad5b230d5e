package openclaw

import (
	"path/filepath"

	"scopegate/integration/gateway"
)

const configFile = "openclaw.json"

// Config is all or part of an openclaw.json.
type Config = gateway.Config

func (g *Gateway) defaultConfig(opts Options) Config {
	on, off := Config{"enabled": true}, Config{"enabled": false}

	// Each release downloads a price list unless told not to, and rejects the
	// other name for that switch.
	priceList := "pricing"
	if RefreshesCatalog.Of(g.Release()) {
		priceList = "catalogRefresh"
	}

	roster := gateway.Roster([]string{gateway.Main, gateway.Hackathon, gateway.Payme}, opts.Entries && HasEntries.Of(g.Release()), g.Workspace)
	if LendsOwnerTools.Of(g.Release()) && !opts.Defaults {
		// Or scopegate would refuse every guest's turn. The first agent stays the owner's.
		for _, agent := range roster["list"].([]Config)[1:] {
			agent["tools"] = Config{"deny": []string{"gateway", "cron", "nodes"}}
		}
	}
	config := Config{
		"update":  Config{"checkOnStart": false},
		"logging": Config{"file": filepath.Join(g.home, "gateway.log")},
		"plugins": off,
		"gateway": Config{
			"mode": "local",
			"bind": "loopback",
			"port": g.addr.Port(),
			"auth": Config{"mode": "token", "token": gateway.Token},
			"http": Config{"endpoints": Config{"chatCompletions": on, "responses": on}},
		},
		"agents": gateway.Merge(roster, Config{
			"defaults": Config{"model": Config{"primary": "test/echo"}, "heartbeat": Config{"every": "0m"}},
		}),
		"models": Config{
			"mode":    "replace",
			priceList: off,
			"providers": Config{"test": Config{
				"baseUrl": g.model.server.URL + "/v1",
				"apiKey":  "unused",
				"api":     "openai-completions",
				"models": []Config{{
					"id": "echo", "name": "Echo", "contextWindow": 200_000, "maxTokens": 4096, "input": []string{"text", "image"},
					// In dollars for a million tokens, which comes to gateway.ReplyUSD.
					"cost":   Config{"input": 10, "output": 100, "cacheRead": 0, "cacheWrite": 0},
					"compat": Config{"supportsUsageInStreaming": true},
				}},
			}},
		},
	}
	if opts.Defaults {
		return config
	}
	config["commands"] = Config{"config": true}
	if SearchesTools.Of(g.Release()) {
		config["tools"] = Config{"toolSearch": false} // or most tools are behind a search, where no test could see them
	}
	return gateway.Merge(config, Config{"gateway": Config{"trustedProxies": []string{"127.0.0.1"}}})
}
