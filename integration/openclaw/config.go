package openclaw

import (
	"maps"
	"path/filepath"

	"scopegate/integration/gateway"
)

const configFile = "openclaw.json"

// Config is all or part of an openclaw.json.
type Config = map[string]any

func (g *Gateway) defaultConfig() Config {
	on, off := Config{"enabled": true}, Config{"enabled": false}

	var agents []Config
	for _, id := range []string{gateway.Main, gateway.Hackathon, gateway.Payme} {
		agents = append(agents, Config{"id": id, "workspace": filepath.Join(g.home, "workspace-"+id)})
	}
	agents[0]["default"] = true

	// Each release downloads a price list unless told not to, and rejects the
	// other's name for that switch.
	// The newest also hides most tools behind a search, where no test could see them.
	priceList, tools := "catalogRefresh", Config{"toolSearch": false}
	if g.install.release == Oldest {
		priceList, tools = "pricing", Config{}
	}

	return Config{
		"update":   Config{"checkOnStart": false},
		"logging":  Config{"file": filepath.Join(g.home, "gateway.log")},
		"plugins":  off,
		"tools":    tools,
		"commands": Config{"config": true},
		"gateway": Config{
			"mode":           "local",
			"bind":           "loopback",
			"port":           g.addr.Port(),
			"auth":           Config{"mode": "token", "token": gateway.Token},
			"trustedProxies": []string{"127.0.0.1"},
			"http":           Config{"endpoints": Config{"chatCompletions": on, "responses": on}},
		},
		"agents": Config{
			"defaults": Config{"model": Config{"primary": "test/echo"}, "heartbeat": Config{"every": "0m"}},
			"list":     agents,
		},
		"models": Config{
			"mode":    "replace",
			priceList: off,
			"providers": Config{"test": Config{
				"baseUrl": g.model.server.URL + "/v1",
				"apiKey":  "unused",
				"api":     "openai-completions",
				"models":  []Config{{"id": "echo", "name": "Echo", "contextWindow": 200_000, "maxTokens": 4096}},
			}},
		},
	}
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
