package integration

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"scopegate/integration/client"
	"scopegate/integration/gateway"
	"scopegate/integration/openclaw"
	"scopegate/integration/standin"
)

// inFrontOfStandIn returns the setting that points a sidecar at a stand-in of
// the test's own. A real gateway for each odd set-up would take too long to start.
func inFrontOfStandIn(t *testing.T, opts standin.Options) env {
	t.Helper()
	if installed != nil {
		t.Skip("runs on the stand-in alone")
	}
	gw, err := standin.Start(opts)
	must(t, err)
	t.Cleanup(func() { must(t, gw.Close()) })
	return env{"SCOPEGATE_UPSTREAM": "ws://" + gw.Addr()}
}

func TestGatewayThatDoesNotTrustScopegate(t *testing.T) {
	skipIfSlow(t)
	wary, err := startGateway(t.Context(), false)
	must(t, err)
	t.Cleanup(func() { must(t, wary.Close()) })
	s := startSidecar(t, behindIngress, env{"SCOPEGATE_UPSTREAM": "ws://" + wary.Addr()})

	t.Run("a remote static token works", func(t *testing.T) {
		guest, err := s.tryConnect(t, deviceLogin(guestToken.Secret), from("https", publicAddress))
		must(t, err)
		wantSet(t, "agents", guest.agents(t).ids(), gateway.Hackathon)
	})
	t.Run("the local owner works", func(t *testing.T) {
		s.connect(t, ownerLogin()).do(t, "config.get", nil)
	})
	t.Run("a remote owner is told why not", func(t *testing.T) {
		_, err := s.tryConnect(t, deviceLogin(gateway.Token, scopeAdmin), from("https", publicAddress))
		if !has(openclaw.RefusesUnknownProxies) { // it takes the upgrade, as from a remote client
			wantRefusal(t, err, "PAIRING_REQUIRED")
			return
		}
		wantContains(t, "the refusal", wantTurnedAway(t, err), "trustedProxies")
	})
}

func TestGatewayWithAPassword(t *testing.T) {
	const password = "the-gateway-password"
	s := startSidecar(t, inFrontOfStandIn(t, standin.Options{Password: password}),
		env{"OPENCLAW_GATEWAY_TOKEN": "", "OPENCLAW_GATEWAY_PASSWORD": password})

	wantSet(t, "agents", s.connect(t, guestToken.login()).agents(t).ids(), gateway.Hackathon)
	owner := ownerLogin()
	owner.Auth = client.Auth{Password: password}
	s.connect(t, owner).do(t, "config.get", nil)
}

// There all agents share one session, so no key says whose it is.
func TestGatewayWithGlobalSessionsTakesNoCollaborator(t *testing.T) {
	s := startSidecar(t, inFrontOfStandIn(t, standin.Options{GlobalSessions: true}))

	_, err := s.tryConnect(t, guestToken.login(), client.Options{})

	wantContains(t, "the refusal", wantTurnedAway(t, err), "global")
	s.connect(t, readToken.login()).do(t, "agents.list", nil)
}

func TestOldGatewayTakesOnlyItsOwnCredentials(t *testing.T) {
	s := launchSidecar(t, inFrontOfStandIn(t, standin.Options{Release: "2026.2.21"}))
	s.waitListening(t)

	eventually(t, "the owner to get in", func() bool {
		_, err := s.tryConnect(t, ownerLogin(), client.Options{})
		return err == nil
	})
	_, err := s.tryConnect(t, readToken.login(), client.Options{})
	wantContains(t, "the refusal", wantTurnedAway(t, err), "2026.5")
}

func TestLiveButUnreadyWithoutAUsableGateway(t *testing.T) {
	t.Run("it is still starting", func(t *testing.T) {
		starting := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			w.WriteHeader(http.StatusServiceUnavailable)
		}))
		defer starting.Close()
		wantUnready(t, env{"SCOPEGATE_UPSTREAM": "ws://" + starting.Listener.Addr().String()}, "503")
	})
	t.Run("it has another secret", func(t *testing.T) {
		wantUnready(t, env{"OPENCLAW_GATEWAY_TOKEN": "not-the-token-0123456789"}, "token")
	})
	t.Run("it admits anyone", func(t *testing.T) {
		wantUnready(t, inFrontOfStandIn(t, standin.Options{NoAuth: true}), "without a credential")
	})
}

func wantUnready(t *testing.T, settings env, reason string) {
	t.Helper()
	s := launchSidecar(t, settings)
	s.waitListening(t)

	eventually(t, "/readyz to say "+reason, func() bool {
		res := s.probe(t, "/readyz")
		if res.status != http.StatusServiceUnavailable {
			t.Fatalf("/readyz: HTTP %d, %s", res.status, res.body)
		}
		return strings.Contains(strings.ToLower(res.body), reason)
	})
	wantEqual(t, "/livez", s.probe(t, "/livez").status, http.StatusOK)
}
