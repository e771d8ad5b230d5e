package doctor

import (
	"context"
	"errors"
	"net/http"
	"net/http/httptrace"
	"net/netip"
	"regexp"
	"strings"

	"scopegate/config"
	"scopegate/frames"
	"scopegate/methodmap"
	"scopegate/proxy/gate"
	"scopegate/proxy/openclaw"
	"scopegate/proxy/openclaw/rpc"
	"scopegate/proxy/relay"
)

// A gateway is the facts about an OpenClaw gateway and the sidecar before it.
type gateway struct {
	sidecar *config.Config
	grants  grants

	hello  frames.Value
	config frames.Value // its openclaw.json, in which most defaults do not show
	agents []string

	source           netip.Addr // the address from which scopegate reaches it
	refusesForwarded bool
}

func examineOpenClaw(ctx context.Context, cfg *config.Config, grants grants) ([]Result, error) {
	endpoint, err := openclaw.NewEndpoint(cfg, relay.NewClient(nil))
	if err != nil {
		return nil, err
	}
	c, _, problem := openclaw.Probe(ctx, endpoint, methodmap.Scopes{methodmap.Read})
	results := []Result{entry(problem)}
	if problem == nil {
		defer c.Close()
		g := &gateway{sidecar: cfg, grants: grants, hello: c.Hello}
		unreadable := g.gather(ctx, endpoint, c)
		if results = append(results, Result{"its configuration can be read", unreadable}); unreadable == nil {
			results = append(results, g.judge()...)
		}
	}
	return results, nil
}

func (g *gateway) gather(ctx context.Context, endpoint rpc.Endpoint, c *rpc.Client) *Finding {
	const retry = "look in the gateway's log for the cause, and run doctor again"
	ctx, cancel := context.WithTimeout(ctx, 3*gate.GatewayTimeout)
	defer cancel()

	snapshot, err := c.Call(ctx, "config.get", nil)
	if err != nil {
		return found("config.get failed: "+err.Error(), retry)
	}
	if !snapshot.Get("valid").IsTrue() {
		return found("the gateway's configuration file is not valid", "correct what this lists: openclaw config validate")
	}
	g.config = snapshot.Get("config")

	roster, err := c.Call(ctx, "agents.list", nil)
	if err != nil {
		return found("agents.list failed: "+err.Error(), retry)
	}
	for agent := range roster.Get("agents").Elements() {
		g.agents = append(g.agents, agent.Get("id").Text())
	}

	if err := g.knockForwarded(ctx, endpoint); err != nil {
		return found("a forwarded connection failed: "+err.Error(), retry)
	}
	return nil
}

// knockForwarded opens a socket as scopegate does for a remote caller.
func (g *gateway) knockForwarded(ctx context.Context, endpoint rpc.Endpoint) error {
	ctx = httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{GotConn: func(info httptrace.GotConnInfo) {
		local, _ := netip.ParseAddrPort(info.Conn.LocalAddr().String())
		g.source = local.Addr().Unmap()
	}})
	const nobody = "192.0.2.1" // reserved for documentation
	socket, err := relay.Dial(ctx, endpoint.Client, endpoint.URL, "", http.Header{"X-Forwarded-For": {nobody}})
	if err == nil {
		socket.Close(nil)
	}
	if g.refusesForwarded = errors.Is(err, relay.RefusedError{Status: http.StatusForbidden}); g.refusesForwarded {
		return nil
	}
	return err
}

func (g *gateway) judge() []Result {
	results := run(gatewayChecks, "", g)
	shared := g.sharedAgents()
	if len(shared) == 0 {
		return append(results, Result{Check: "no token, invite or device shares an agent yet, so no agent's tools were checked"})
	}
	for _, a := range shared {
		results = append(results, run(agentChecks, "agent "+a.id+" ", a)...)
	}
	return results
}

func (g *gateway) version() string { return g.hello.Get("server", "version").Text() }

type release struct{ year, month int }

var may2026, june2026, september2026 = release{2026, 5}, release{2026, 6}, release{2026, 9}

// since reports whether the gateway is of this release or a later one.
func (g *gateway) since(r release) bool { return rpc.Since(g.hello, r.year, r.month) }

// set returns the command that changes a setting of the gateway.
func set(path, value string) string { return "openclaw config set " + quote(path) + " " + quote(value) }

// extend returns the command that adds to a list of the gateway's settings.
func (g *gateway) extend(path, item string) string {
	items := g.config.Get(strings.Split(path, ".")...).Strings()
	return set(path, string(frames.Encode(append(items, item))))
}

var plainWord = regexp.MustCompile(`^[\w.-]+$`)

// quote makes text one word of a shell command.
func quote(text string) string {
	if plainWord.MatchString(text) {
		return text
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}

// isOff reports whether a setting that is on by default has been turned off.
func isOff(setting frames.Value) bool { return string(setting) == "false" }
