package integration

import (
	"crypto/rand"
	"slices"
	"strings"
	"testing"

	"scopegate/integration/client"
	"scopegate/integration/gateway"
)

// newKey returns the key of a session of the caller's that nobody has used.
func (c *caller) newKey() string {
	return c.ownSession() + ":" + strings.ToLower(rand.Text())
}

func (c *caller) history(t *testing.T, key string) string {
	t.Helper()
	return string(c.do(t, "chat.history", params{"sessionKey": key}).Payload)
}

// finishTurn calls agent, and returns its last answer.
func (c *caller) finishTurn(t *testing.T, key, message string) client.Frame {
	t.Helper()
	id, err := c.Send(patience(t), "agent", client.ChatParams(key, message))
	must(t, err)
	return c.wait(t, func(f client.Frame) bool { return f.ID == id && !holding(`"status":"accepted"`)(f) })
}

func wantLacks(t *testing.T, what, got string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if strings.Contains(got, part) {
			t.Errorf("%s holds %q: %.2000s", what, part, got)
		}
	}
}

// asAdmin returns the requests that went over a connection with admin.
func (tp *tap) asAdmin(t *testing.T) []request {
	t.Helper()
	return slices.DeleteFunc(tp.find(func(request) bool { return true }), func(req request) bool {
		return !slices.Contains(tp.connectParams(t, req.link).Scopes, scopeAdmin)
	})
}

// wantNeverAsAdmin checks that text has not gone over a connection with admin.
func (tp *tap) wantNeverAsAdmin(t *testing.T, text string) {
	t.Helper()
	for _, req := range tp.asAdmin(t) {
		wantLacks(t, "a call on the admin connection", string(req.raw), text)
	}
}

func TestUpkeepOfFiles(t *testing.T) {
	s := startSidecar(t)
	guest, owner := s.connect(t, guestToken.login()), connectDirect(t, ownerLogin())
	text := "Answer in verse. " + rand.Text()
	stored := func(agent string) string {
		return string(owner.do(t, "agents.files.get", params{"agentId": agent, "name": "SOUL.md"}).Payload)
	}

	guest.do(t, "agents.files.set", params{"name": "SOUL.md", "content": text})

	wantContains(t, "the file of the caller's agent", stored(gateway.Hackathon), text)
	wantLacks(t, "the file of the gateway's default agent", stored(gateway.Main), text)
	for _, agent := range []string{gateway.Payme, gateway.Main, "nobody", "!!!"} {
		guest.wantForbidden(t, "AGENT_FORBIDDEN", "agents.files.set", params{"agentId": agent, "name": "SOUL.md", "content": text})
	}
	guest.wantRejected(t, "unsupported file", "agents.files.set", params{"name": "../workspace-payme/SOUL.md", "content": text})
}

func TestUpkeepOfASession(t *testing.T) {
	s := startSidecar(t)
	guest, owner := s.connect(t, guestToken.login()), connectDirect(t, ownerLogin())
	key, label := guest.newKey(), rand.Text()
	question, second := "A question for "+newMark(), newMark()
	guest.finishTurn(t, key, question)
	wantContains(t, "the history", owner.history(t, key), question)

	guest.do(t, "sessions.patch", params{"key": key, "label": label, "verboseLevel": "on"})
	wantSet(t, "sessions with the label", owner.sessions(t, params{"label": label}).keys(), key)

	guest.do(t, "sessions.compact", params{"key": key, "maxLines": 1})
	wantLacks(t, "the compacted history", owner.history(t, key), question)

	guest.finishTurn(t, key, second)
	wantContains(t, "the history", owner.history(t, key), second)
	guest.do(t, "sessions.reset", params{"key": key})
	wantLacks(t, "the history after a reset", owner.history(t, key), second)

	deleted := guest.do(t, "sessions.delete", params{"key": key})
	wantSet(t, "sessions with the label", owner.sessions(t, params{"label": label}).keys())
	wantLacks(t, "the answer to sessions.delete", string(deleted.Payload), "/") // the gateway's names files

	s.tap.wantNeverAsAdmin(t, "MARK-")
}

func TestUpkeepStopsAtOtherSessions(t *testing.T) {
	s := startSidecar(t)
	guest := s.connect(t, guestToken.login())
	for _, method := range []string{"sessions.patch", "sessions.reset", "sessions.delete", "sessions.compact"} {
		for _, p := range []params{
			{"key": mainSession(gateway.Payme)},
			{"key": " AGENT:PayMe:MAIN"},
			{"key": "agent:nobody:main"},
			{"key": "agent:hackathon:peer-team"},
			{"key": "main", "agentId": gateway.Payme},
		} {
			guest.wantForbidden(t, "AGENT_FORBIDDEN", method, p)
		}
	}
}

func TestUpkeepCannotLoosenASession(t *testing.T) {
	guest := startSidecar(t).connect(t, guestToken.login())
	for name, value := range (params{
		"execHost": "gateway", "execSecurity": "full", "execAsk": "off", "execNode": "laptop", "elevatedLevel": "full",
		"sandboxMode": "off", "permissionMode": "full", "toolOverrides": params{}, "agentRuntime": "codex",
		"nativeRuntimeConsent": true, "inheritedToolAllow": []string{"*"}, "inheritedToolDeny": nil, "sendPolicy": "allow",
		"spawnedBy": mainSession(gateway.Main), "spawnedWorkspaceDir": "/", "completionOwnerSessionKey": mainSession(gateway.Main),
		"subagentRole": "orchestrator", "traceLevel": "raw",
	}) {
		guest.wantForbidden(t, "PARAM_FORBIDDEN", "sessions.patch", params{"key": "main", "label": "harmless", name: value})
	}
	guest.wantForbidden(t, "METHOD_FORBIDDEN", "sessions.patchMany", params{"targets": []params{{"key": "main"}}, "patch": params{"permissionMode": "workspace"}})
}

func TestUpkeepIsForCollaboratorsWithWrite(t *testing.T) {
	s := startSidecar(t)
	calls := map[string]params{
		"agents.files.set": {"agentId": gateway.Hackathon, "name": "SOUL.md", "content": "x"},
		"sessions.patch":   {"key": "main", "verboseLevel": "on"},
		"sessions.reset":   {"key": "main"},
		"sessions.delete":  {"key": "main"},
		"sessions.compact": {"key": "main"},
		"cron.add":         jobParams("hello"),
		"cron.update":      {"id": "any", "patch": params{"enabled": false}},
		"cron.run":         {"id": "any"},
		"cron.remove":      {"id": "any"},
		"agent":            client.ChatParams("main", "/new"),
	}
	for name, tc := range map[string]struct {
		login   client.Login
		missing string
	}{
		"a viewer":                     {viewerToken.login(), scopeWrite},
		"a writer that asked for read": {guestToken.login(scopeRead), scopeWrite},
		"a writer on every agent":      {writeToken.login(), scopeAdmin},
	} {
		t.Run(name, func(t *testing.T) {
			c := s.connect(t, tc.login)
			for method, p := range calls {
				wantEqual(t, "the scope that "+method+" lacks", c.wantForbidden(t, "MISSING_SCOPE", method, p).Details.MissingScope, tc.missing)
			}
		})
	}
	s.connect(t, viewerToken.login()).wantForbidden(t, "MISSING_SCOPE", "chat.send", client.ChatParams("main", "/new"))
	wantEqual(t, "calls on an admin connection", s.tap.asAdmin(t), []request{})
}

func TestUpkeepByNewAndReset(t *testing.T) {
	s := startSidecar(t)
	guest := s.connect(t, guestToken.login())
	key := guest.newKey()
	guest.chat(t, key)

	reply, err := guest.Chat(patience(t), key, "/new")
	must(t, err)
	wantEqual(t, "the reply to /new", reply.Text(), "New session started.")
	mark, _ := guest.chat(t, key)
	wantSet(t, "older marks after /new", marksBeside(t, mark))

	mark = newMark()
	reply, err = guest.Chat(patience(t), key, "/reset Please repeat "+mark)
	must(t, err)
	wantEqual(t, "the reply to /reset with text", reply.Text(), "echo "+mark)
	wantSet(t, "older marks after /reset", marksBeside(t, mark))
	wantSet(t, "owner tools after /reset", ownerToolsIn(runsWith(t, mark)))

	wantContains(t, "the answer of agent", guest.finishTurn(t, key, "/new").String(), "New session started.")
	wantLacks(t, "the history", guest.history(t, key), mark)

	guest.wantForbidden(t, "AGENT_FORBIDDEN", "chat.send", client.ChatParams(mainSession(gateway.Payme), "/new"))
	wantEqual(t, "resets at the gateway", len(s.tap.calls("sessions.reset")), 3)
	s.tap.wantNeverAsAdmin(t, `"message"`)
}

func TestUpkeepAbortsARunAfterReconnecting(t *testing.T) {
	s := startSidecar(t)
	for _, tc := range []struct {
		method, keyParam string
		namesRun         bool
	}{{"chat.abort", "sessionKey", true}, {"sessions.abort", "key", false}} {
		t.Run(tc.method, func(t *testing.T) {
			guest, mark := s.connect(t, guestToken.login()), newSlowMark()
			key := guest.newKey()
			run := runID(t, guest.do(t, "chat.send", client.ChatParams(key, mark)))
			guest.wait(t, holding("echo "+mark))
			guest.Close()
			p := params{tc.keyParam: key}
			if tc.namesRun {
				p["runId"] = run
			}

			other := s.connect(t, teamToken.login())
			other.wantForbidden(t, "AGENT_FORBIDDEN", tc.method, p)
			other.wantForbidden(t, "AGENT_FORBIDDEN", "sessions.abort", params{"runId": run})
			wantContains(t, "the answer", s.connect(t, guestToken.login()).do(t, tc.method, p).String(), `"`+run+`"`)
			waitCancelled(t, mark)
		})
	}
}

func TestUpkeepShowsSkillsWithoutTheirPaths(t *testing.T) {
	s := startSidecar(t)
	viewer := s.connect(t, viewerToken.login())
	full := connectDirect(t, ownerLogin()).do(t, "skills.status", params{"agentId": gateway.Hackathon})
	wantContains(t, "the owner's answer", string(full.Payload), `"weather"`, `"filePath"`)

	filtered := string(viewer.do(t, "skills.status", nil).Payload)

	wantContains(t, "the viewer's answer", filtered, `"weather"`, `"workspaceDir":"."`)
	wantLacks(t, "the viewer's answer", filtered, `"filePath"`, `"baseDir"`, payload[params](t, full)["managedSkillsDir"].(string))
	viewer.wantForbidden(t, "AGENT_FORBIDDEN", "skills.status", params{"agentId": gateway.Payme})
}

func TestUpkeepIsNotEarnedByAskingForLess(t *testing.T) {
	s := startSidecar(t)
	file := params{"agentId": gateway.Hackathon, "name": "USER.md", "content": "a note"}

	s.connect(t, writeToken.login(scopeWrite, scopeHackathon)).wantForbidden(t, "MISSING_SCOPE", "agents.files.set", file)
	s.connect(t, adminToken.login(scopeWrite, scopeHackathon)).do(t, "agents.files.set", file)
}
