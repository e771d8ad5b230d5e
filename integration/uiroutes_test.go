package integration

import (
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"

	"scopegate/integration/gateway"
)

const uiConfigPath = "/__openclaw/control-ui-config.json"

// getAs makes the request that the Control UI would with a secret. It returns
// the answer, and what the gateway was asked for the same path, if anything.
func (s *sidecar) getAs(t *testing.T, secret, target string) (res response, upstream *visit) {
	t.Helper()
	var before int
	s.tap.locked(func() { before = len(s.tap.visits) })
	req := newRequest(t, http.MethodGet, s.addr, target, "")
	req.Header.Set("Authorization", "Bearer "+secret)
	res = fetch(t, req)
	s.tap.locked(func() {
		since := s.tap.visits[before:]
		if i := slices.IndexFunc(since, func(v visit) bool { return v.header.Get("Upgrade") == "" }); i >= 0 {
			upstream = new(since[i])
		}
	})
	return res, upstream
}

// wantGetRefused checks the status of a request that must not reach the gateway.
func (s *sidecar) wantGetRefused(t *testing.T, status int, secret, target string) {
	t.Helper()
	if res, upstream := s.getAs(t, secret, target); res.status != status || upstream != nil {
		t.Errorf("GET %s: HTTP %d, %.200s, upstream %v; want %d from scopegate", target, res.status, res.body, upstream, status)
	}
}

func TestUIRoutesShowOnlyTheCallersAgents(t *testing.T) {
	s := startSidecar(t)
	inv := s.connect(t, ownerLogin()).invite(t, params{})
	guest := s.join(t, inv.login())
	icon := func(key string) string { return "/__openclaw__/workspace-icon/" + url.PathEscape(key) }

	for name, secret := range map[string]string{"static token": viewerToken.Secret, "invite code": inv.Code, "device token": guest.hello.Auth.DeviceToken} {
		t.Run(name, func(t *testing.T) {
			res, _ := s.getAs(t, secret, uiConfigPath)
			wantEqual(t, "status of the config", res.status, http.StatusOK)
			wantEqual(t, "its agent", decoded[params](t, res.body)["assistantAgentId"], any(gateway.Hackathon))
			for _, hidden := range []string{`"main"`, "assistantName", "localMediaPreviewRoots", gateway.Token} {
				if strings.Contains(res.body, hidden) {
					t.Errorf("the config holds %s: %s", hidden, res.body)
				}
			}

			for _, target := range []string{"/avatar/hackathon?meta=1", "/avatar/hackathon", icon(mainSession(gateway.Hackathon))} {
				owners, _ := s.getAs(t, gateway.Token, target)
				res, upstream := s.getAs(t, secret, target)
				if upstream == nil {
					t.Fatalf("GET %s did not reach the gateway: HTTP %d, %s", target, res.status, res.body)
				}
				wantEqual(t, "target upstream", upstream.target, target)
				wantEqual(t, "credential upstream", upstream.header.Get("Authorization"), "Bearer "+gateway.Token)
				wantEqual(t, "status of "+target, res.status, owners.status)
			}

			for _, target := range []string{
				"/avatar/payme", "/avatar/main?meta=1", "/avatar/nobody", icon(mainSession(gateway.Payme)), icon("agent:hackathon:peer-someone"),
				"/__openclaw__/channel-avatar/" + mainSession(gateway.Payme), "/__openclaw__/assistant-media",
			} {
				s.wantGetRefused(t, http.StatusForbidden, secret, target)
			}
			s.wantGetRefused(t, http.StatusBadRequest, secret, "/avatar/hackathon/../payme")
		})
	}
}

func TestUIRoutesCloseWithTheCredential(t *testing.T) {
	s := startSidecar(t)
	owner := s.connect(t, ownerLogin())
	inv := owner.invite(t, params{})

	res, _ := s.getAs(t, inv.Code, uiConfigPath) // the page asks before it connects
	wantEqual(t, "status before the code is used", res.status, http.StatusOK)
	guest := s.join(t, inv.login())
	owner.do(t, "device.pair.remove", params{"deviceId": guest.device.ID})

	for _, secret := range []string{inv.Code, guest.hello.Auth.DeviceToken, owner.invite(t, params{"requireApproval": true}).Code} {
		s.wantGetRefused(t, http.StatusUnauthorized, secret, uiConfigPath)
	}
}
