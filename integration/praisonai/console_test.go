package praisonai

import (
	"net/http"
	"strings"
	"testing"
)

func TestConsoleHasGuestsAndRefusals(t *testing.T) {
	// Past the tap, which fails a request that looks local: the doctor sends one on purpose.
	s := start(t, withTerms(asGuest+"label: Ana"), settings{"SCOPEGATE_UPSTREAM": "ws://" + startGateway(t)})
	s.as(t, "pairer").do(rpc+"console.link", "").want(http.StatusForbidden, `{}`)
	link := s.local(t).bearing(Secret).do(rpc+"console.link", "").want(http.StatusOK, `{}`).Get("url").Text()
	addr, code, _ := strings.Cut(strings.TrimPrefix(link, "http://"), "/console/#code=")
	page := localCaller(t, addr)
	page = page.bearing(page.do("POST /console/api/session", `{"code":"`+code+`"}`).want(http.StatusOK, `{}`).Get("bearer").Text())
	call := func(method, params, want string) string {
		t.Helper()
		return string(page.do("POST /console/api/call", `{"method":"`+method+`","params":`+params+`}`).want(http.StatusOK, want))
	}

	call("console.info", `{}`, `{"payload":{"gateway":"praisonai","invites":false}}`)
	call("guest.list", `{"search":"ana"}`, `{"payload":{"total":1}}`)
	call("guest.pause", aboutAna, `{"payload":{"status":"paused"}}`)
	s.as(t, "ana").do(respond, toBeta).want(http.StatusForbidden, `{"code":"grant_paused"}`)

	for method, words := range map[string]string{
		"console.refusals": "GRANT_PAUSED", "console.findings": "every granted agent exists",
		"invite.list": "only in front of OpenClaw", "share.plan": "only in front of OpenClaw", "agents.list": "only in front of OpenClaw",
	} {
		if got := call(method, `{}`, `{}`); !strings.Contains(got, words) {
			t.Errorf("%s: got %s, want %q", method, got, words)
		}
	}
}
