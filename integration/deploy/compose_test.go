package deploy

import (
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/compose-spec/compose-go/v2/loader"
	"github.com/compose-spec/compose-go/v2/types"

	"scopegate/config"
	"scopegate/integration/gateway"
)

// dotEnv is what the operator writes in .env.
var dotEnv = map[string]string{
	"OPENCLAW_IMAGE":         "openclaw:2026.9.6",
	"OPENCLAW_GATEWAY_TOKEN": gateway.Token,
	"SCOPEGATE_PUBLIC_URL":   "https://agents.example.com:18780",
}

// loadCompose reads the file with Compose's own loader, which checks its schema.
func loadCompose(t *testing.T, env map[string]string) (*types.Project, error) {
	t.Helper()
	dir, err := filepath.Abs(deployDir)
	must(t, err)
	return loader.LoadWithContext(t.Context(), types.ConfigDetails{
		WorkingDir:  dir,
		ConfigFiles: []types.ConfigFile{{Filename: filepath.Join(dir, "compose.yaml")}},
		Environment: maps.Clone(env),
	})
}

func TestComposeHasNoDefaultForWhatTheOperatorMustChoose(t *testing.T) {
	for name := range dotEnv {
		env := maps.Clone(dotEnv)
		env[name] = ""
		if _, err := loadCompose(t, env); err == nil || !strings.Contains(err.Error(), name) {
			t.Errorf("without %s: got %v, want an error that names it", name, err)
		}
	}
}

func TestComposeRequiresSafeToolsWhenAsked(t *testing.T) {
	for value, want := range map[string]bool{"": false, "true": true} {
		env := maps.Clone(dotEnv)
		env["SCOPEGATE_REQUIRE_SAFE_TOOLS"] = value
		project, err := loadCompose(t, env)
		must(t, err)
		cfg, err := config.LoadClient(project.Services["scopegate"].Environment.ToMapping())
		must(t, err)
		if cfg.RequireSafeTools != want {
			t.Errorf("with %q in .env: got %v, want %v", value, cfg.RequireSafeTools, want)
		}
	}
}

func TestComposeJoinsTheTwoAsAPodDoes(t *testing.T) {
	project, err := loadCompose(t, dotEnv)
	must(t, err)
	sidecar, openclaw := project.Services["scopegate"], project.Services["gateway"]
	sidecarEnv, gatewayEnv := sidecar.Environment.ToMapping(), openclaw.Environment.ToMapping()
	cfg, err := config.LoadClient(sidecarEnv)
	must(t, err)

	if sidecar.NetworkMode != "service:network" || openclaw.NetworkMode != sidecar.NetworkMode {
		t.Errorf("the networks are %q and %q, want one loopback", sidecar.NetworkMode, openclaw.NetworkMode)
	}
	var public []int32
	for _, port := range project.Services["network"].Ports {
		if port.HostIP != "127.0.0.1" {
			public = append(public, int32(port.Target))
		}
	}
	if !slices.Equal(public, []int32{podPort(t, cfg.Listen).IntVal}) {
		t.Errorf("ports %v are public, want that of %s alone", public, cfg.Listen)
	}
	if cfg.LocalTrust {
		t.Error("callers that the engine delivers from loopback would count as local")
	}
	if _, ordered := openclaw.DependsOn["scopegate"]; !ordered || time.Duration(*sidecar.StopGracePeriod) <= cfg.Limits.ShutdownTimeout {
		t.Error("scopegate must outlive the gateway, and then have its shutdown timeout")
	}
	if gatewayEnv["OPENCLAW_GATEWAY_TOKEN"] != cfg.Secret().Reveal() {
		t.Error("the two have different tokens")
	}
	i := slices.IndexFunc(openclaw.Volumes, func(v types.ServiceVolumeConfig) bool { return v.Target == gatewayEnv["OPENCLAW_CONFIG_PATH"] })
	if i < 0 {
		t.Fatal("nothing is mounted at OPENCLAW_CONFIG_PATH")
	}
	checkGatewayConfig(t, readFile(t, openclaw.Volumes[i].Source), gatewayEnv, sidecarEnv)
}

func TestSidecarRunsAsComposeSetsItUp(t *testing.T) {
	project, err := loadCompose(t, dotEnv)
	must(t, err)
	service := project.Services["scopegate"]
	c := newContainer(t, service.Environment.ToMapping())
	secrets := c.certificate(t)
	secrets["tokens.yaml"] = []byte("tokens: []")
	for _, volume := range service.Volumes {
		if volume.Type == types.VolumeTypeBind {
			c.mount(t, volume.Target, secrets)
		} else {
			c.mount(t, volume.Target, nil)
		}
	}
	live(t, c, secrets)
}
