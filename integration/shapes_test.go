package integration

import (
	"crypto/rand"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"

	"scopegate/integration/client"
	"scopegate/integration/gateway"
	"scopegate/integration/standin"
)

const droppedLine = "dropped a member that has no shape"

// useEverything makes the calls that a guest's client makes in the life of a
// session and a job, and returns the methods that succeeded. Not every release has them all.
func useEverything(t *testing.T, guest *caller) (answered []string) {
	t.Helper()
	try := func(p params, methods ...string) (last client.Frame) {
		for _, method := range methods {
			if last = guest.call(t, method, p); last.OK {
				answered = append(answered, method)
			}
		}
		return last
	}
	name := "shapes-" + strings.ToLower(rand.Text())
	key, sessionKey := params{"key": name}, params{"sessionKey": name}

	try(params{}, "health", "agents.list", "sessions.subscribe", "models.list", "commands.list", "skills.status", "agents.files.list")
	try(params{"name": "AGENTS.md"}, "agents.files.get")
	try(key, "sessions.create", "sessions.messages.subscribe")
	for _, act := range []gateway.Act{{Say: "hello"}, {Say: "let me look", Tool: "web_search"}, {Fail: http.StatusBadRequest}} {
		// 2026.5.28 and 2026.6.35 may refuse the turn.
		if sent := try(params{"sessionKey": name, "message": act.String(), "idempotencyKey": rand.Text()}, "chat.send"); sent.OK {
			try(params{"runId": runID(t, sent), "timeoutMs": 20_000}, "agent.wait")
		}
	}
	run := rand.Text()
	if try(params{"sessionKey": name, "message": "hello", "idempotencyKey": run}, "agent").OK {
		try(params{"runId": run, "timeoutMs": 20_000}, "agent.wait")
	}
	try(sessionKey, "chat.history", "chat.startup", "chat.metadata", "agent.identity.get", "tools.effective", "progressCard.get",
		"sessions.branches.list", "chat.abort")
	try(params{"includeDerivedTitles": true, "includeLastMessage": true}, "sessions.list")
	try(params{"keys": []string{name}}, "sessions.preview")
	try(params{"key": name, "label": name}, "sessions.patch")
	try(params{"key": name, "maxLines": 1}, "sessions.compact")
	try(key, "sessions.get", "sessions.describe", "sessions.resolve", "sessions.abort", "sessions.reset", "sessions.messages.unsubscribe", "sessions.delete")
	try(params{"key": "missing-" + name}, "sessions.resolve")

	job := try(params{
		"name": name, "enabled": false, "sessionTarget": "isolated", "wakeMode": "now",
		"schedule": params{"kind": "every", "everyMs": 86_400_000},
		"payload":  params{"kind": "agentTurn", "message": "hello"},
	}, "cron.add")
	try(params{"includeDisabled": true}, "cron.list")
	if job.OK {
		try(params{"id": payload[struct {
			ID string `json:"id"`
		}](t, job).ID}, "cron.get", "cron.runs", "cron.remove")
	}
	return answered
}

func TestUnknownMembersReachNoGuest(t *testing.T) {
	const secret = "agent:payme:main owes 100"
	ann := newToken("ann", "write", "agents:hackathon")
	s := startSidecar(t, inFrontOfStandIn(t, standin.Options{UnknownMembers: secret}), env{"SCOPEGATE_TOKENS": tokenFile(t, ann)})
	guest := s.connect(t, ann.login())
	answered := useEverything(t, guest)
	guest.wait(t, client.Event("sessions.changed")) // which comes by way of the feed
	for _, frame := range guest.Frames() {
		wantLacks(t, "a frame", string(frame.Raw), secret, "laterNote", "laterLink")
	}

	metrics := s.probe(t, "/metrics").body
	for _, method := range []string{"agents.list", "chat.send", "chat.history", "sessions.list", "sessions.delete", "cron.add", "cron.list"} {
		if !slices.Contains(answered, method) {
			t.Errorf("%s failed", method)
		}
	}
	// An empty page is scopegate's own, and so is the answer to a subscription.
	answered = slices.DeleteFunc(answered, func(method string) bool { return method == "cron.runs" || method == "sessions.subscribe" })
	for _, method := range append(answered, "connect", "chat", "sessions.changed", "session.message") {
		wantContains(t, "the metrics", metrics, `scopegate_dropped_members_total{method="`+method+`"}`)
	}
	log := s.Output()
	wantEqual(t, "lines about one member", len(regexp.MustCompile(`agents\.list\W+member\W+agents\.laterNote`).FindAllString(log, -1)), 1)
	if strings.Contains(log, secret) {
		t.Error("the log holds the value of a dropped member")
	}

	report, _ := s.doctor(t)
	wantContains(t, "doctor's report", report, "agents.laterNote in agents.list", "snapshot.laterLink in connect")

	owner := s.connect(t, ownerLogin())
	wantContains(t, "the owner's answer", string(owner.do(t, "agents.list", nil).Payload), secret)
}

func TestKnownReleaseHasEveryShapeAndShowsNoPath(t *testing.T) {
	ann := newToken("ann", "write", "agents:hackathon")
	s := startSidecar(t, env{"SCOPEGATE_TOKENS": tokenFile(t, ann)})
	guest := s.connect(t, ann.login())
	t.Log("answered:", useEverything(t, guest))

	for line := range strings.Lines(s.Output()) {
		if strings.Contains(line, droppedLine) {
			t.Error(line)
		}
	}
	// The workspaces and the gateway's state lie in one temporary directory.
	workspace := s.connect(t, ownerLogin()).agents(t).Agents[0].Workspace
	guest.wantNeverTold(t, strings.Join(strings.Split(workspace, "/")[:3], "/"))
}
