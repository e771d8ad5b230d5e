package doctor

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"scopegate/config"
	"scopegate/methodmap"
)

var gatewayChecks = []check[*gateway]{
	{"it is OpenClaw 2026.5 or later", (*gateway).tooOld},
	{"it listens on loopback alone", (*gateway).exposed},
	{"Tailscale does not publish it", (*gateway).published},
	{"it trusts scopegate as a proxy", (*gateway).distrustful},
	{"it takes the owner's browser at the public URL", (*gateway).originMissing},
	{"scopegate knows all its methods", (*gateway).unknownMethods},
	{"every granted agent exists", func(g *gateway) *Finding { return g.grants.beyond(g.agents) }},
	{"its agents have separate sessions", (*gateway).globalSessions},
	{"it does not announce private sessions", (*gateway).announcesSessions},
}

func (g *gateway) tooOld() *Finding {
	if g.since(may2026) {
		return nil
	}
	return found(fmt.Sprintf("release %q gives every caller's runs the owner's tools, so scopegate refuses its own credentials", g.version()),
		"upgrade the gateway to 2026.5 or later")
}

func (g *gateway) exposed() *Finding {
	const sideDoor = ", so it can be reached without going through scopegate"
	loopback := set("gateway.bind", "loopback")
	switch bind := g.config.Get("gateway", "bind").Text(); {
	case !g.sidecar.UpstreamIsLocal():
		return found("the gateway is on another address than loopback"+sideDoor,
			"let a firewall admit only scopegate to its port; or run scopegate beside it, with SCOPEGATE_UPSTREAM on 127.0.0.1, and then: "+loopback)
	case bind == "loopback", bind == "custom" && config.HostAddr(g.config.Get("gateway", "customBindHost").Text()).IsLoopback():
		return nil
	case bind == "":
		return found("gateway.bind is not set, which in a container means every address"+sideDoor, loopback)
	default:
		return found(fmt.Sprintf("gateway.bind is %q", bind)+sideDoor, loopback)
	}
}

func (g *gateway) published() *Finding {
	mode := g.config.Get("gateway", "tailscale", "mode").Text()
	if mode == "" || mode == "off" {
		return nil
	}
	return found(fmt.Sprintf("gateway.tailscale.mode is %q, so the gateway can be reached without going through scopegate", mode),
		set("gateway.tailscale.mode", "off"))
}

func (g *gateway) distrustful() *Finding {
	proxies := g.config.Get("gateway", "trustedProxies").Strings()
	listed := slices.ContainsFunc(proxies, func(proxy string) bool {
		prefix, _ := netip.ParsePrefix(proxy)
		return prefix.Contains(g.source) || config.HostAddr(proxy) == g.source
	})
	// Across a network, the gateway may see scopegate under another address.
	translated := !g.sidecar.UpstreamIsLocal() && len(proxies) > 0
	add := g.extend("gateway.trustedProxies", g.source.String())
	switch {
	case g.refusesForwarded && listed:
		return found(fmt.Sprintf("the gateway refuses forwarded callers, though gateway.trustedProxies covers %s", g.source),
			"restart the gateway; if that does not help, add the address that its log gives for scopegate")
	case g.refusesForwarded:
		return found("the gateway refuses forwarded callers: remote owners and nodes, and browsers that load the Control UI", add)
	case !listed && !translated:
		return found(fmt.Sprintf("gateway.trustedProxies lacks %s, so the gateway cannot tell remote callers apart", g.source), add)
	}
	return nil
}

// originMissing concerns the owner alone: a guest's socket ends at scopegate.
func (g *gateway) originMissing() *Finding {
	public, ui := g.sidecar.PublicURL, g.config.Get("gateway", "controlUi")
	origin := string(config.OriginOf(public.Scheme, public.Host))
	host := strings.ToLower(public.Hostname())
	private := config.HostAddr(host).IsPrivate() || strings.HasSuffix(host, ".local") || strings.HasSuffix(host, ".ts.net")
	allows := func(allowed string) bool {
		return allowed == "*" || strings.EqualFold(strings.TrimSpace(allowed), origin)
	}
	switch {
	case host == "" || !g.sidecar.Passthrough,
		config.HostAddr(host).IsLoopback() && g.sidecar.LocalTrust && g.sidecar.UpstreamIsLocal(),
		private && g.since(september2026),
		ui.Get("dangerouslyAllowHostHeaderOriginFallback").IsTrue(),
		slices.ContainsFunc(ui.Get("allowedOrigins").Strings(), allows):
		return nil
	}
	return found(fmt.Sprintf("gateway.controlUi.allowedOrigins lacks %s, so the owner's browser is refused there", origin),
		g.extend("gateway.controlUi.allowedOrigins", origin))
}

func (g *gateway) unknownMethods() *Finding {
	unknown := slices.DeleteFunc(g.hello.Get("features", "methods").Strings(), methodmap.KnownMethod)
	if len(unknown) == 0 {
		return nil
	}
	return found("scopegate's credentials need admin for these, as it has no rule for them: "+list(unknown),
		"upgrade scopegate; or, if a plugin adds them and it is not needed: openclaw plugins disable PLUGIN")
}

func (g *gateway) globalSessions() *Finding {
	if !g.config.Get("session", "scope").Is("global") {
		return nil
	}
	return found(`session.scope is "global", so no session belongs to one agent and scopegate refuses collaborators`,
		set("session.scope", "per-sender"))
}

func (g *gateway) announcesSessions() *Finding {
	if !g.since(september2026) || isOff(g.config.Get("session", "notifyOnCreate")) || !slices.ContainsFunc(g.agents, g.grants.share) {
		return nil
	}
	return found("session.notifyOnCreate copies the key and title of each guest's new session into the agent's main session, where other guests can chat",
		set("session.notifyOnCreate", "false"))
}
