package integration

import (
	"regexp"
	"slices"
	"testing"

	"github.com/chromedp/chromedp"

	"scopegate/integration/gateway"
)

func TestBrowserSignedInUserNeedsNoToken(t *testing.T) {
	ana := startBrowser(t)
	header := signedIn("Ana@example.com").Header
	s := startBehindProxy(t, header, behindSignOn)
	ownerOfBusyAgents(t)

	ana.open(t, s.env["SCOPEGATE_PUBLIC_URL"])
	mark := ana.chat(t, messageBox)
	home := s.lastChat(t)
	if !regexp.MustCompile(`^agent:hackathon:peer-user-\w+$`).MatchString(home) {
		t.Fatalf("the user landed in %s, want a session of their own", home)
	}
	ana.revisit(t, home, mark)
	if agents := ana.openPicker(t); slices.ContainsFunc(agents, func(id string) bool { return id != gateway.Hackathon }) {
		t.Errorf("the picker offers %q", agents)
	}
	wantSet(t, "the guests", s.guestKinds(t), "user ana@example.com")
	ana.do(t, chromedp.Reload())
	ana.waitReply(t, "echo "+mark)

	// The same header, from a proxy that is not trusted, leads to the login form.
	distrustful := startBehindProxy(t, header, behindSignOn, proxyElsewhere)
	ana.do(t, chromedp.Navigate(distrustful.env["SCOPEGATE_PUBLIC_URL"]))
	distrustful.waitAudit(t, auditLine{Event: "refusal", Method: "connect"})
	ana.usable(t, loginForm)
	wantSet(t, "the guests", distrustful.guestKinds(t))
}
