package openclaw

import (
	"maps"
	"path/filepath"

	"scopegate/integration/gateway"
)

const configFile = "openclaw.json"

// Config is all or part of an openclaw.json.
type Config = map[string]any

func (g *Gateway) defaultConfig(opts Options) Config {
	on, off := Config{"enabled": true}, Config{"enabled": false}

	// Each release downloads a price list unless told not to, and rejects the
	// other name for that switch.
	priceList := "pricing"
	if g.install.since(2026, 8) {
		priceList = "catalogRefresh"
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
		"agents": merge(g.roster(opts.Entries), Config{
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
	if g.install.since(2026, 9) {
		config["tools"] = Config{"toolSearch": false} // or most tools are behind a search, where no test could see them
	}
	return merge(config, Config{"gateway": Config{"trustedProxies": []string{"127.0.0.1"}}})
}

// roster returns the members of "agents" that name the agents.
func (g *Gateway) roster(asEntries bool) Config {
	var list []Config
	entries := Config{}
	for _, id := range []string{gateway.Main, gateway.Hackathon, gateway.Payme} {
		entries[id] = Config{"workspace": g.Workspace(id)}
		list = append(list, Config{"id": id, "workspace": g.Workspace(id)})
	}
	if asEntries && g.install.since(2026, 8) {
		// As the gateway rewrites a list: systemAgent takes the place of "default".
		return Config{"entries": entries, "ownership": "explicit", "defaults": Config{"systemAgent": Config{"agentId": gateway.Main}}}
	}
	list[0]["default"] = true
	return Config{"list": list}
}

// merge applies patch as RFC 7386 does: objects merge, nil deletes, and
// anything else replaces. It changes neither argument.
func merge(base, patch Config) Config {
	merged := Config{}
	maps.Copy(merged, base)
	for name, value := range patch {
		switch value := value.(type) {
		case nil:
			delete(merged, name)
		case Config:
			inner, _ := merged[name].(Config)
			merged[name] = merge(inner, value)
		default:
			merged[name] = value
		}
	}
	return merged
}
