package integration

import (
	"bufio"
	"crypto/rand"
	"net/http"
	"strings"
	"testing"

	"scopegate/integration/client"
	"scopegate/integration/gateway"
)

// forwarded sends a request and returns what of it reached the gateway.
func (s *sidecar) forwarded(t *testing.T, req *http.Request) visit {
	t.Helper()
	req.Header.Set("User-Agent", rand.Text())
	res := fetch(t, req)
	seen, ok := s.tap.lastVisit(req.UserAgent())
	if !ok {
		t.Fatalf("the request did not reach the gateway: HTTP %d, %s", res.status, res.body)
	}
	return seen
}

func completionRequest(t *testing.T, addr, bearer, message string) *http.Request {
	t.Helper()
	req := newRequest(t, http.MethodPost, addr, "/v1/chat/completions",
		`{"model":"openclaw/payme","stream":true,"messages":[{"role":"user","content":"`+message+`"}]}`)
	if bearer != "" {
		req.Header.Set("Authorization", "Bearer "+bearer)
	}
	return req
}

func TestHTTPAnswersAreTheGateways(t *testing.T) {
	s := startSidecar(t)
	for _, path := range []string{"/", "/healthz", "/v1/models"} {
		direct := fetch(t, newRequest(t, http.MethodGet, shared.Addr(), path, ""))
		proxied := fetch(t, newRequest(t, http.MethodGet, s.addr, path, ""))

		wantEqual(t, "the status of "+path, proxied.status, direct.status)
		wantEqual(t, "the type of "+path, proxied.header.Get("Content-Type"), direct.header.Get("Content-Type"))
		wantEqual(t, "the body of "+path, proxied.body, direct.body)
	}
}

func TestHTTPPathsAreForwardedVerbatim(t *testing.T) {
	s := startSidecar(t)
	for _, target := range []string{
		"/a%2Fb", "/a//b", "/a/../b", "/a/./b/", "/caf%c3%a9", "/%61", "/a|b", "/a?", "/a?z=1&y=%20;x=%zz",
	} {
		seen := s.forwarded(t, newRequest(t, http.MethodGet, s.addr, target, ""))
		wantEqual(t, "the target upstream", seen.target, target)
	}
}

func TestHTTPGainsNoSecret(t *testing.T) {
	s := startSidecar(t)
	for _, bearer := range []string{"", "not-the-token-0123456789"} {
		req := completionRequest(t, s.addr, bearer, "hello")
		wantEqual(t, "Authorization upstream", s.forwarded(t, req).header.Get("Authorization"), req.Header.Get("Authorization"))
		wantEqual(t, "status", fetch(t, completionRequest(t, s.addr, bearer, "hello")).status, http.StatusUnauthorized)
	}
}

// The model streams for a minute, so a proxy that buffered would deliver
// nothing before the run had ended by itself.
func TestHTTPStreamsAndCancels(t *testing.T) {
	s := startSidecar(t)
	mark := newSlowMark()
	res, err := http.DefaultTransport.RoundTrip(completionRequest(t, s.addr, gateway.Token, mark))
	must(t, err)
	defer res.Body.Close()
	wantContains(t, "Content-Type", res.Header.Get("Content-Type"), "text/event-stream")

	for lines := bufio.NewScanner(res.Body); !strings.Contains(lines.Text(), mark); {
		if !lines.Scan() {
			t.Fatalf("the stream ended without the echo: %v", lines.Err())
		}
	}
	must(t, res.Body.Close())

	waitCancelled(t, mark)
}

func TestForwardingHeadersAreRebuilt(t *testing.T) {
	// What scopegate reports for someone who came over loopback but is not local.
	const unknownAddress = "192.0.2.1"

	forged := http.Header{
		"X-Forwarded-For":   {"127.0.0.1, " + publicAddress},
		"X-Forwarded-Proto": {"https"},
		"X-Real-Ip":         {"127.0.0.1"},
		"Forwarded":         {"for=127.0.0.1"},
	}
	identity := http.Header{"Tailscale-User-Login": {"owner@example.com"}, "X-Forwarded-User": {"owner"}}

	for name, tc := range map[string]struct {
		settings env
		header   http.Header
		want     map[string]string // "" means absent
	}{
		"a local caller":           {nil, http.Header{}, map[string]string{"X-Forwarded-For": ""}},
		"behind a trusted proxy":   {behindIngress, forged, map[string]string{"X-Forwarded-For": publicAddress, "X-Real-Ip": "", "Forwarded": ""}},
		"from an untrusted peer":   {nil, forged, map[string]string{"X-Forwarded-For": unknownAddress, "X-Real-Ip": "", "Forwarded": ""}},
		"identity from a stranger": {nil, identity, map[string]string{"Tailscale-User-Login": "", "X-Forwarded-User": ""}},
	} {
		t.Run(name, func(t *testing.T) {
			s := startSidecar(t, tc.settings)
			req := newRequest(t, http.MethodGet, s.addr, "/healthz", "")
			req.Header = tc.header.Clone()
			plain := s.forwarded(t, req)

			req.Header.Set("User-Agent", rand.Text())
			s.dial(t, client.Options{Header: req.Header})
			var upgrade visit
			eventually(t, "the upgrade to be forwarded", func() (found bool) {
				upgrade, found = s.tap.lastVisit(req.UserAgent())
				return found
			})

			for header, want := range tc.want {
				wantEqual(t, header+" on HTTP", strings.Join(plain.header.Values(header), ", "), want)
				wantEqual(t, header+" on the upgrade", strings.Join(upgrade.header.Values(header), ", "), want)
			}
		})
	}
}
