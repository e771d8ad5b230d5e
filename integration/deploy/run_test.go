package deploy

import (
	"net/http"
	"path"
	"strings"
	"syscall"
	"testing"

	"scopegate/integration/standin"
)

const (
	botToken  = "bot-token-0123456789abcdef"
	botTokens = "tokens: [{name: bot, token: " + botToken + ", scopes: [write, agents:hackathon]}]"
)

func startGateway(t *testing.T, addr string) *standin.Gateway {
	t.Helper()
	g, err := standin.Start(standin.Options{Addr: addr})
	must(t, err)
	t.Cleanup(func() { _ = g.Close() })
	return g
}

// vacantAddr returns an address on which a gateway can be started later.
func vacantAddr(t *testing.T) string {
	t.Helper()
	g := startGateway(t, "")
	must(t, g.Close())
	return g.Addr()
}

// live takes a container through a pod's life, in the kubelet's order. The
// volume of its token file is given the other files too.
func live(t *testing.T, c *container, others files) {
	upstream := vacantAddr(t)
	c.start(t, upstream)
	if !c.probe(t, "/livez") || c.probe(t, "/readyz") {
		t.Fatal("without a gateway, want /livez to pass and /readyz to fail")
	}
	g := startGateway(t, upstream)
	c.await(t, "it is ready", func() bool { return c.probe(t, "/readyz") })

	invite := c.exec(t, upstream, "invite", "create", "--agent", "hackathon")
	if link := c.env["SCOPEGATE_PUBLIC_URL"] + "/_scopegate/join#code="; invite.ExitCode() != 0 || !strings.Contains(invite.Output(), link) {
		t.Errorf("invite create: want a link to %s, got:\n%s", link, invite.Output())
	}

	if c.login(t, nil) == nil {
		t.Fatal("a token got in before it was in the file")
	}
	tokensFile := c.env["SCOPEGATE_TOKENS_FILE"]
	others[path.Base(tokensFile)] = []byte(botTokens)
	c.mount(t, path.Dir(tokensFile), others)
	c.await(t, "it reloads", func() bool { return strings.Contains(c.process.Output(), "reloaded the token file") })
	must(t, c.login(t, nil))

	must(t, g.Close())
	c.await(t, "it is unready", func() bool { return !c.probe(t, "/readyz") })
	if !c.probe(t, "/livez") {
		t.Error("/livez fails with the gateway, so the sidecar would be restarted too")
	}
	c.process.Signal(syscall.SIGTERM)
	if code := c.process.ExitCode(); code != 0 {
		t.Errorf("exited with %d after SIGTERM:\n%s", code, c.process.Output())
	}
}

func TestSidecarRunsAsTheManifestsSetItUp(t *testing.T) {
	eachExample(t, func(t *testing.T, c *cluster) { live(t, c.container(t), files{}) })
}

func TestSidecarDoesNotStartHalfSetUp(t *testing.T) {
	for variable, spoil := range map[string]func(*container){
		"OPENCLAW_GATEWAY_TOKEN": func(c *container) { c.env["OPENCLAW_GATEWAY_TOKEN"] = "" },
		// The kubelet mounts an optional Secret that is missing as an empty directory.
		"SCOPEGATE_TLS_CERT": func(c *container) { c.volumes[path.Dir(c.env["SCOPEGATE_TLS_CERT"])] = t.TempDir() },
	} {
		t.Run(variable, func(t *testing.T) {
			c := render(t, deployDir+"/examples/tls").container(t)
			spoil(c)
			c.process = c.exec(t, vacantAddr(t))
			c.await(t, "it names the problem", func() bool { return strings.Contains(c.process.Output(), variable) })
			if c.process.ExitCode() == 0 {
				t.Error("exited with 0")
			}
		})
	}
}

func TestBehindAnIngressOnlyHTTPSGetsIn(t *testing.T) {
	c := render(t, deployDir+"/examples/ingress").container(t)
	c.env["SCOPEGATE_TRUSTED_PROXIES"] = "127.0.0.1" // this test is the controller
	c.mount(t, path.Dir(c.env["SCOPEGATE_TOKENS_FILE"]), files{"tokens.yaml": []byte(botTokens)})
	c.start(t, startGateway(t, "").Addr())
	c.await(t, "it is ready", func() bool { return c.probe(t, "/readyz") })

	over := func(scheme string) http.Header {
		return http.Header{"X-Forwarded-For": {"198.51.100.7"}, "X-Forwarded-Proto": {scheme}}
	}
	must(t, c.login(t, over("https")))
	if err := c.login(t, over("http")); err == nil || !strings.Contains(err.Error(), "SECURITY ERROR") {
		t.Errorf("over http: got %v, want a SECURITY ERROR", err)
	}
}
