package doctor

import (
	"os"
	"strings"
	"testing"

	harness "scopegate/integration/gateway"
	"scopegate/integration/standin"
)

func TestFixKeepsAnEditMadeWhileItAsks(t *testing.T) {
	gw, err := standin.Start(standin.Options{GlobalSessions: true})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = gw.Close() })
	cfg := sidecarWith(t, "SCOPEGATE_UPSTREAM=ws://"+gw.Addr(), "SCOPEGATE_STATE_DIR="+t.TempDir(), "OPENCLAW_GATEWAY_TOKEN="+harness.Token)
	original, err := os.ReadFile(gw.ConfigPath())
	if err != nil {
		t.Fatal(err)
	}
	edited := strings.Replace(string(original), "lab/echo", "lab/other", 1)

	_, err = Fix(t.Context(), cfg, func(Plan) error { return os.WriteFile(gw.ConfigPath(), []byte(edited), 0o600) })

	if err == nil || !strings.Contains(err.Error(), "edited meanwhile") {
		t.Errorf("got %v, want a refusal", err)
	}
	if now, err := os.ReadFile(gw.ConfigPath()); err != nil || string(now) != edited {
		t.Errorf("the file is %s (%v), want it as it was edited", now, err)
	}
}
