package integration

import (
	"maps"
	"net/http"
	"strconv"
	"strings"
	"testing"

	"scopegate/integration/client"
	"scopegate/integration/gateway"
)

const (
	userHeader = "X-Forwarded-Email"
	everyone   = `{user: "*@example.com", scopes: [write, agents:hackathon], sessions: own}`
)

var (
	behindSignOn = env{"SCOPEGATE_TRUSTED_PROXIES": "127.0.0.1", "SCOPEGATE_USER_HEADER": userHeader, "SCOPEGATE_TOKENS": "tokens: [" + everyone + "]"}
	// The tests' own address is then anyone's. Nothing is sent to the other.
	proxyElsewhere = env{"SCOPEGATE_TRUSTED_PROXIES": lanAddress}
)

// signedIn arrives as a proxy would on behalf of a user whom it has signed in.
func signedIn(address string) client.Options {
	opts := from("https", publicAddress)
	opts.Header.Set(userHeader, address)
	return opts
}

// signIn connects as a user, with no credential.
func (s *sidecar) signIn(t *testing.T, address string) *caller {
	t.Helper()
	c, err := s.tryConnect(t, client.Login{Device: client.NewDevice()}, signedIn(address))
	must(t, err)
	return c
}

// fetchAs makes a request with no credential. One that has a body is a POST.
func (s *sidecar) fetchAs(t *testing.T, opts client.Options, target, body string) response {
	t.Helper()
	method := http.MethodGet
	if body != "" {
		method = http.MethodPost
	}
	req := newRequest(t, method, s.addr, target, body)
	maps.Copy(req.Header, opts.Header)
	return fetch(t, req)
}

// guestKinds returns each guest's kind and id.
func (s *sidecar) guestKinds(t *testing.T) (guests []string) {
	t.Helper()
	list := payload[struct {
		Guests []struct {
			ID   string `json:"id"`
			Kind string `json:"kind"`
		} `json:"guests"`
	}](t, s.connect(t, ownerLogin()).do(t, "guest.list", nil))
	for _, g := range list.Guests {
		guests = append(guests, g.Kind+" "+g.ID)
	}
	return guests
}

func TestSignedInUsersAreGuestsOfTheirOwn(t *testing.T) {
	skipIfSlow(t)
	s := startSidecar(t, behindSignOn)
	ana, ben := s.signIn(t, "ana@example.com"), s.signIn(t, "ben@example.com")
	wantSet(t, "the agents", ana.agents(t).ids(), gateway.Hackathon)
	wantEqual(t, "the device token", ana.hello.Auth.DeviceToken, "")

	mark, _ := ana.chat(t, "main")
	home := s.lastChat(t)
	if answer := ben.call(t, "chat.history", params{"sessionKey": home}); answer.OK {
		t.Errorf("Ben read Ana's session: %s", answer)
	}
	ben.wantNeverTold(t, mark)
	wantContains(t, "her history on another device", s.signIn(t, "ANA@example.com").history(t, home), "echo "+mark)
	wantSet(t, "the guests", s.guestKinds(t), "user ana@example.com", "user ben@example.com")

	owner := s.connect(t, ownerLogin())
	owner.do(t, "guest.pause", params{"id": "ben@example.com"})
	ben.wantRejected(t, "paused", "chat.history", params{"sessionKey": "main"})
	owner.do(t, "guest.remove", params{"id": "ben@example.com"})
	ben.waitClosed(t)
	_, err := s.tryConnect(t, client.Login{}, signedIn("ben@example.com"))
	wantRefusal(t, err, "GRANT_REMOVED")
	ana.agents(t)
}

func TestUserHeaderFromAnyoneElseEarnsNothing(t *testing.T) {
	skipIfSlow(t)
	s := startSidecar(t, behindSignOn, proxyElsewhere)
	opts := signedIn("ana@example.com")
	_, err := s.tryConnect(t, client.Login{Device: client.NewDevice()}, opts)
	wantTurnedAway(t, err)
	wantEqual(t, "the status", s.fetchAs(t, opts, "/v1/models", "").status, http.StatusUnauthorized)
	wantSet(t, "the guests", s.guestKinds(t))
}

func TestSignInCountsOnlyForAListedUserOnScopegatesOwnSite(t *testing.T) {
	skipIfSlow(t)
	s := startSidecar(t, behindSignOn)
	with := func(name, value string) client.Options {
		opts := signedIn("ana@example.com")
		opts.Header.Add(name, value)
		return opts
	}
	for name, c := range map[string]struct {
		opts   client.Options
		status int
		words  string
	}{
		"a listed user":      {signedIn("ana@example.com"), http.StatusOK, gateway.Hackathon},
		"another domain":     {signedIn("ana@example.org"), http.StatusForbidden, "signed in as ana@example.org"},
		"a subdomain":        {signedIn("ana@evil.example.com"), http.StatusForbidden, "nothing here is shared"},
		"two users":          {with(userHeader, "ben@example.com"), http.StatusBadRequest, "one address, once"},
		"another site's img": {with("Sec-Fetch-Site", "cross-site"), http.StatusForbidden, "another site"},
		"another origin":     {with("Origin", "https://elsewhere.test"), http.StatusForbidden, "origin"},
	} {
		t.Run(name, func(t *testing.T) {
			res := s.fetchAs(t, c.opts, "/v1/models", "")
			wantEqual(t, "the status", res.status, c.status)
			wantContains(t, "the answer", res.body, c.words)
		})
	}
	_, err := s.tryConnect(t, client.Login{Device: client.NewDevice()}, signedIn("ana@example.org"))
	wantRefusal(t, err, "USER_NOT_LISTED")
	_, err = s.tryConnect(t, client.Login{Device: client.NewDevice()}, with("Origin", "https://elsewhere.test"))
	wantTurnedAway(t, err)
	wantSet(t, "the guests", s.guestKinds(t), "user ana@example.com")
}

func TestUsersFollowTheTokenFile(t *testing.T) {
	skipIfSlow(t)
	const anaAlone = `{user: ana@example.com, label: Ana, scopes: [write, agents:hackathon], sessions: own, rate: 5/hour}`
	s, replace := startWithTokenFile(t, swapSymlink, "tokens: ["+everyone+"]", behindSignOn)
	ana, ben := s.signIn(t, "ana@example.com"), s.signIn(t, "ben@example.com")

	replace("tokens: [" + anaAlone + "]")
	ben.waitClosed(t)
	_, err := s.tryConnect(t, client.Login{Device: client.NewDevice()}, signedIn("ben@example.com"))
	wantRefusal(t, err, "USER_NOT_LISTED")
	ana.agents(t) // only her name and rate have changed
}

func TestUserBeyondTheRateIsToldWhenToRetry(t *testing.T) {
	skipIfSlow(t)
	s := startSidecar(t, behindSignOn, env{"SCOPEGATE_TOKENS": `tokens: [{user: "*@example.com", scopes: [write, agents:hackathon], rate: 1/day}]`})
	ask := func(address string) response {
		return s.fetchAs(t, signedIn(address), "/v1/chat/completions", `{"model":"openclaw/hackathon","messages":[{"role":"user","content":"Hello"}]}`)
	}
	wantEqual(t, "the first turn's status", ask("ana@example.com").status, http.StatusOK)
	res := ask("ana@example.com")
	wantEqual(t, "the second turn's status", res.status, http.StatusTooManyRequests)
	if seconds, _ := strconv.Atoi(res.header.Get("Retry-After")); seconds < 1 || res.header.Get("X-Should-Retry") != "" {
		t.Errorf("the headers are %v, want Retry-After and no X-Should-Retry", res.header)
	}
	wantEqual(t, "another user's status", ask("ben@example.com").status, http.StatusOK)
}

func TestApprovedCollaboratorBehindSignOnComesBack(t *testing.T) {
	skipIfSlow(t)
	s := startSidecar(t, behindSignOn)
	login, opts := knock(client.NewDevice(), gateway.Hackathon), signedIn("cy@example.org")
	_, err := s.tryConnect(t, login, opts)
	owner := s.connect(t, ownerLogin())
	owner.do(t, "device.pair.approve", params{"requestId": wantRefusal(t, err, "PAIRING_REQUIRED").Details.RequestID})
	for range 3 {
		c, err := s.tryConnect(t, login, opts)
		must(t, err)
		wantSet(t, "the agents", c.agents(t).ids(), gateway.Hackathon)
	}
	owner.do(t, "device.pair.remove", params{"deviceId": login.Device.ID})
	_, err = s.tryConnect(t, login, opts)
	wantTurnedAway(t, err)
}

func TestRateAddedWithNoStateDirectoryIsWarnedOf(t *testing.T) {
	skipIfSlow(t)
	s, replace := startWithTokenFile(t, swapSymlink, "tokens: []", env{"SCOPEGATE_INVITES": "false"})
	replace(`tokens: [{token: ` + guestToken.Secret + `, scopes: [write], rate: 1/day}]`)
	eventually(t, "a warning", func() bool { return strings.Contains(s.Output(), "SCOPEGATE_STATE_DIR is not in use") })
}
