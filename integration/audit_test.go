package integration

import (
	"crypto/rand"
	"net/http"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/go-json-experiment/json"

	"scopegate/integration/client"
	"scopegate/integration/gateway"
)

const localAddress = "127.0.0.1"

// An auditLine is a line of the audit trail, but for its time.
type auditLine struct {
	Event   string   `json:"event"`
	Caller  string   `json:"caller"`
	Address string   `json:"address"`
	Method  string   `json:"method"`
	Agent   string   `json:"agent"`
	Reason  string   `json:"reason"`
	Label   string   `json:"label"`
	Subject string   `json:"subject"`
	Scopes  []string `json:"scopes"`
}

func (s *sidecar) auditTrail() (trail []auditLine) {
	for text := range strings.Lines(s.Output()) {
		var line auditLine
		if json.Unmarshal([]byte(text), &line) == nil && line.Event != "" {
			trail = append(trail, line)
		}
	}
	return trail
}

// waitAudit waits for the first line that agrees with the fields set in want.
func (s *sidecar) waitAudit(t *testing.T, want auditLine) (found auditLine) {
	t.Helper()
	wanted, _ := json.Marshal(want, json.OmitZeroStructFields(true))
	eventually(t, "the audit line "+string(wanted), func() bool {
		return slices.ContainsFunc(s.auditTrail(), func(line auditLine) bool {
			found = line
			return json.Unmarshal(wanted, &line) == nil && reflect.DeepEqual(line, found)
		})
	})
	return found
}

func (s *sidecar) waitLog(t *testing.T, text string) {
	t.Helper()
	eventually(t, "the log to say "+text, func() bool { return strings.Contains(s.Output(), text) })
}

// wholeLog stops the sidecar, so that no line is still on its way.
func (s *sidecar) wholeLog() string {
	s.Stop()
	return s.Output()
}

func TestAuditOfCalls(t *testing.T) {
	s := startSidecar(t, behindIngress)
	s.tap.answerAll(t, "chat.send", `{"status":"started"}`)
	mark := newMark()

	guest, err := s.tryConnect(t, guestToken.login(), from("https", publicAddress))
	must(t, err)
	s.waitAudit(t, auditLine{Event: "connect"})
	guest.do(t, "agents.list", nil)
	guest.do(t, "chat.send", client.ChatParams("main", mark))
	guest.call(t, "chat.send", client.ChatParams(mainSession(gateway.Payme), mark))
	guest.call(t, "config.patch", params{"raw": mark})

	wantLacks(t, "the log", s.wholeLog(), mark)
	line := func(event, method, agent, reason string, scopes ...string) auditLine {
		return auditLine{Event: event, Caller: "token:guest", Address: publicAddress, Method: method, Agent: agent, Reason: reason, Scopes: scopes}
	}
	wantEqual(t, "the trail", s.auditTrail(), []auditLine{
		line("connect", "connect", "", "admitted", scopeWrite, scopeHackathon),
		line("call", "chat.send", gateway.Hackathon, "allowed"),
		line("refusal", "chat.send", gateway.Payme, "AGENT_FORBIDDEN"),
		line("refusal", "config.patch", "", "MISSING_SCOPE"),
	})
}

func TestAuditOfTheGatewaysOwnCallers(t *testing.T) {
	s := startSidecar(t, behindIngress)
	s.tap.answerAll(t, "config.patch", `{}`)

	s.connect(t, ownerLogin()).do(t, "config.patch", nil)
	s.waitAudit(t, auditLine{Event: "connect", Caller: "gateway", Address: localAddress, Scopes: []string{scopeAdmin}})
	s.waitAudit(t, auditLine{Event: "call", Caller: "gateway", Address: localAddress, Method: "config.patch"})

	s.wantKeptOut(t, "AUTH_TOKEN_MISMATCH", client.Backend(rand.Text(), scopeAdmin))
	s.waitAudit(t, auditLine{Event: "refusal", Caller: "anonymous", Address: localAddress, Method: "connect", Reason: "AUTH_TOKEN_MISMATCH"})

	_, err := s.tryConnect(t, ownerLogin(), from("http", publicAddress))
	wantTurnedAway(t, err)
	s.waitAudit(t, auditLine{Event: "refusal", Caller: "anonymous", Address: publicAddress, Method: "connect"})
}

func TestAuditOfHTTP(t *testing.T) {
	s := startSidecar(t, inFrontOfStandIn(t, usualStandIn))

	s.bearer(guestToken.Secret).complete(t, asking(newMark()))
	s.bearer(viewerToken.Secret).do(t, http.StatusForbidden, completions, asking(newMark()))

	s.waitAudit(t, auditLine{Event: "call", Caller: "token:guest", Address: localAddress, Agent: gateway.Hackathon})
	s.waitAudit(t, auditLine{Event: "refusal", Caller: "token:viewer", Address: localAddress, Method: completions, Reason: "MISSING_SCOPE"})
}

func TestAuditOfHTTPThatPassesThrough(t *testing.T) {
	s := startSidecar(t, inFrontOfStandIn(t, usualStandIn))

	s.bearer(gateway.Token).do(t, http.StatusOK, "GET /v1/models", nil)
	s.bearer(gateway.Token).complete(t, asking(newMark()))
	s.bearer(rand.Text()).do(t, http.StatusUnauthorized, completions, asking(newMark()))

	s.Stop()
	var events []string
	for _, line := range s.auditTrail() {
		events = append(events, line.Event+" from "+line.Address)
	}
	wantEqual(t, "the trail", events, []string{"call from " + localAddress, "refusal from " + localAddress})
}

func TestAuditOfGrantsAndRevocations(t *testing.T) {
	skipIfSlow(t)
	s := startSidecar(t)
	deputy := s.connect(t, adminToken.login())
	byDeputy := func(event, method, subject string) auditLine {
		return s.waitAudit(t, auditLine{Event: event, Caller: "token:deputy", Address: localAddress, Method: method, Subject: subject})
	}
	nameOf := func(d *client.Device) string { return "device:" + d.ID[:16] }

	inv := deputy.invite(t, params{"maxUses": 2})
	wantSet(t, "the invite's scopes", byDeputy("grant", "invite.create", "invite:"+inv.ID).Scopes, scopeRead, scopeWrite, scopeHackathon)

	guest := s.join(t, inv.login()).device
	s.waitAudit(t, auditLine{Event: "grant", Caller: "invite:" + inv.ID, Address: localAddress, Subject: nameOf(guest)})
	s.waitAudit(t, auditLine{Event: "connect", Caller: nameOf(guest)})

	asker := client.NewDevice()
	deputy.do(t, "device.pair.approve", params{"requestId": s.askScopegate(t, knock(asker, gateway.Payme))})
	wantContains(t, "the approved scopes", strings.Join(byDeputy("grant", "device.pair.approve", nameOf(asker)).Scopes, " "), "agents:payme")

	deputy.do(t, "invite.revoke", params{"id": inv.ID})
	byDeputy("revocation", "invite.revoke", "invite:"+inv.ID)
	for method, device := range map[string]*client.Device{"device.pair.remove": guest, "device.token.revoke": asker} {
		deputy.do(t, method, aboutDevice(method, device))
		byDeputy("revocation", method, nameOf(device))
	}
}

// sayEverywhere puts text in each place where a caller chooses the words.
func sayEverywhere(t *testing.T, s *sidecar, text string) {
	t.Helper()
	for _, tok := range []token{guestToken, adminToken} {
		c := s.connect(t, tok.login())
		c.call(t, text, nil)
		c.call(t, "sessions.patch", params{"key": text, text: text})
		c.call(t, "chat.abort", params{"sessionKey": "agent:" + text + ":main"})
		c.call(t, "agents.files.set", params{"agentId": text, "name": text})
		c.call(t, "invite.create", params{"agentIds": []string{text}})
		c.call(t, "device.pair.remove", params{"deviceId": text})
		must(t, c.CloseWith(4000, text))
	}
	for _, login := range []client.Login{
		{Auth: client.Auth{Token: text}, Role: text, ClientID: text},
		guestToken.login(text),
		client.Backend(gateway.Token, text),
		knock(client.NewDevice(), text),
	} {
		_, _ = s.tryConnect(t, login, client.Options{}) // admitted or not, it is the log that matters
	}
	inURL := strings.NewReplacer("\n", "%0A", " ", "%20", "\x1b", "%1B", `"`, "%22").Replace(text)
	fetch(t, s.bearer(guestToken.Secret).request(t, "POST /"+inURL+"?q="+inURL, nil))
	fetch(t, s.bearer(guestToken.Secret).request(t, "GET /sessions/agent:"+inURL+":main/history", nil))
}

func TestAuditCannotBeForged(t *testing.T) {
	skipIfSlow(t)
	const forgery = "x\"}\n{\"msg\":\"audit\",\"caller\":\"forged\"}\n12:00:00 INF audit caller=forged \x1b[2K"
	for format, wholeLine := range map[string]*regexp.Regexp{
		"json": regexp.MustCompile(`^\{"time":.*\}\n$`),
		"text": regexp.MustCompile(`^\d\d:\d\d:\d\d [A-Z]{3} .*\n$`),
	} {
		t.Run(format, func(t *testing.T) {
			s := startOnKnownPorts(t, env{"SCOPEGATE_LOG_FORMAT": format, "SCOPEGATE_LOG_LEVEL": "debug"})

			sayEverywhere(t, s, forgery)

			log := s.wholeLog()
			wantContains(t, "the log", log, "audit", "refusal", "unlisted")
			wantLacks(t, "the log", log, "forged", "\x1b")
			for line := range strings.Lines(log) {
				if !wholeLine.MatchString(line) {
					t.Errorf("not a line of %s: %q", format, line)
				}
			}
		})
	}
}

// metrics returns the values of scopegate's own series.
func (s *sidecar) metrics(t *testing.T) map[string]string {
	t.Helper()
	series := map[string]string{}
	for _, match := range regexp.MustCompile(`(?m)^scopegate_(.*) (\S+)$`).FindAllStringSubmatch(s.probe(t, "/metrics").body, -1) {
		series[match[1]] = match[2]
	}
	return series
}

func (s *sidecar) waitMetric(t *testing.T, series, value string) {
	t.Helper()
	eventually(t, series+" to be "+value, func() bool { return s.metrics(t)[series] == value })
}

func TestMetricsCount(t *testing.T) {
	skipIfSlow(t)
	s := startSidecar(t)
	deputy, reader := s.connect(t, adminToken.login()), s.connect(t, readToken.login())

	deputy.invite(t, params{})
	reader.do(t, "agents.list", nil)
	reader.do(t, "agents.list", nil)
	reader.wantForbidden(t, "MISSING_SCOPE", "config.patch", nil)

	for series, value := range map[string]string{
		`connects_total{role="operator"}`:        "2",
		`calls_total{kind="mutating"}`:           "1",
		`calls_total{kind="read"}`:               "3", // wantForbidden makes one
		`refusals_total{reason="MISSING_SCOPE"}`: "1",
		`grant_changes_total{event="grant"}`:     "1",
		"open_connections":                       "2",
		"ready":                                  "1",
	} {
		s.waitMetric(t, series, value)
	}
	reader.Close()
	s.waitMetric(t, "open_connections", "1")
}

func TestMetricsTakeNoLabelFromACaller(t *testing.T) {
	skipIfSlow(t)
	s := startSidecar(t)
	word := strings.ToLower(rand.Text()) // fit to be the id of an agent

	sayEverywhere(t, s, word)

	metrics := s.probe(t, "/metrics").body
	wantContains(t, "the metrics", metrics, "scopegate_refusals_total{")
	wantLacks(t, "the metrics", strings.ToLower(metrics), word, "token:", localAddress)
}

func TestAuditMarksANameThatTheGuestChose(t *testing.T) {
	skipIfSlow(t)
	s := startSidecar(t)
	owner := s.connect(t, ownerLogin())
	guest := s.join(t, callingItself("Ben", owner.invite(t, params{}).login()))

	guest.call(t, "config.get", nil)
	owner.do(t, "guest.remove", params{"id": "Ben"})

	for _, event := range []string{"guest.changed", "connect", "refusal", "revocation"} {
		s.waitAudit(t, auditLine{Event: event, Label: `"Ben" (self-named)`})
	}
	if slices.ContainsFunc(s.auditTrail(), func(line auditLine) bool { return line.Label == "Ben" }) {
		t.Errorf("a line has the bare name:\n%s", s.Output())
	}
}
