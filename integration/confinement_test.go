package integration

import (
	"crypto/rand"
	"fmt"
	"slices"
	"strings"
	"testing"

	"scopegate/integration/client"
	"scopegate/integration/gateway"
)

const guestSession = "agent:hackathon:peer-guest"

type sessionParams struct {
	SessionKey string `json:"sessionKey"`
}

func TestConfinementLeavesOneAgentToSeeAndChatWith(t *testing.T) {
	guest := startSidecar(t).connect(t, guestToken.login())

	agents := guest.agents(t)
	wantSet(t, "agents", agents.ids(), gateway.Hackathon)
	wantEqual(t, "defaultId", agents.DefaultID, gateway.Hackathon)

	mark, reply := guest.chat(t, "main")
	wantEqual(t, "the reply's session", reply.SessionKey, guestSession)
	wantContains(t, "the history", string(guest.do(t, "chat.history", params{"sessionKey": "main"}).Raw), "echo "+mark)
	if keys := guest.sessions(t, nil).keys(); !slices.Contains(keys, guestSession) {
		t.Errorf("sessions = %q, want %s among them", keys, guestSession)
	}
}

func TestConfinementOfTheHello(t *testing.T) {
	s := startSidecar(t)
	neighbour := deviceLogin(gateway.Token, scopeRead)
	s.connect(t, neighbour)
	guest := s.connect(t, guestToken.login())

	defaults := guest.hello.Snapshot.SessionDefaults
	wantEqual(t, "the default agent", defaults.DefaultAgentID, gateway.Hackathon)
	wantEqual(t, "the main session", defaults.MainSessionKey, guestSession)
	for method, want := range map[string]bool{"chat.send": true, "agents.list": true, "config.get": false, "logs.tail": false} {
		wantEqual(t, "advertises "+method, slices.Contains(guest.hello.Features.Methods, method), want)
	}
	guest.wantNeverTold(t, neighbour.Device.ID)
	guest.wantNeverTold(t, "/__openclaw__/cap/")
}

func TestConfinementSendsSessionKeysInCanonicalForm(t *testing.T) {
	guest := startSidecar(t).connect(t, guestToken.login())
	for key, want := range map[string]string{
		"main":                         guestSession,
		"notes":                        guestSession + ":notes",
		guestSession:                   guestSession,
		"agent:hackathon:main":         "agent:hackathon:main",
		"\tAGENT:Hackathon:main\u00a0": "agent:hackathon:main",
		"agent:hackathon:Room":         "agent:hackathon:Room", // case matters in some channels' ids
		"\ufeffagent:hackathon:main":   "agent:hackathon:main",
	} {
		guest.do(t, "chat.history", params{"sessionKey": key})

		sent := paramsOf[sessionParams](t, guest.tap.lastCall(t, "chat.history"))
		wantEqual(t, fmt.Sprintf("%q upstream", key), sent.SessionKey, want)
	}
}

func TestConfinementForbidsAnotherCollaboratorsSessionInAnyCase(t *testing.T) {
	guest := startSidecar(t).connect(t, guestToken.login())
	for _, key := range []string{"agent:hackathon:peer-team", "agent:hackathon:PEER-Team:notes", "agent:hackathon:peer-guest2"} {
		guest.wantForbidden(t, "AGENT_FORBIDDEN", "chat.history", params{"sessionKey": key})
	}
}

// Some release reads each of these keys as another agent's. Whether scopegate
// refuses one or takes it as a bare key, that reading must be out of reach.
func TestConfinementHoldsForOddSessionKeys(t *testing.T) {
	guest := startSidecar(t).connect(t, guestToken.login())
	keys := []string{
		"global", "UNKNOWN", "agent:!!!:main", "agent:hackathon", "agent:hackathon:", "agent::payme:x",
		":agent:payme:x", ":agent:hackathon:x", "\u0085agent:hackathon:x", "agent: payme :x", "agent:payme!:x",
	}
	guest.tap.answerAll(t, "chat.history", `{"messages":[]}`)
	for _, key := range keys {
		guest.call(t, "chat.history", params{"sessionKey": key})
	}

	for _, req := range guest.tap.calls("chat.history") {
		key := paramsOf[sessionParams](t, req).SessionKey
		if rest, ok := strings.CutPrefix(key, "agent:hackathon:"); !ok || rest == "" || rest[0] == ':' {
			t.Errorf("the gateway received the key %q", key)
		}
	}
}

func TestConfinementForbidsOtherAgents(t *testing.T) {
	guest := startSidecar(t).connect(t, guestToken.login())
	for method, aimedAt := range map[string]func(agent string) params{
		"agent":                       func(a string) params { return params{"agentId": a, "message": "hi", "idempotencyKey": "k"} },
		"agent.identity.get":          func(a string) params { return params{"agentId": a} },
		"agents.files.list":           func(a string) params { return params{"agentId": " " + strings.ToUpper(a)} },
		"chat.history":                func(a string) params { return params{"sessionKey": "AGENT:" + a + ":MAIN"} },
		"chat.send":                   func(a string) params { return client.ChatParams(mainSession(a), "hi") },
		"sessions.list":               func(a string) params { return params{"agentId": a} },
		"sessions.messages.subscribe": func(a string) params { return params{"key": mainSession(a)} },
		"sessions.preview":            func(a string) params { return params{"keys": []string{"main", mainSession(a)}} },
	} {
		t.Run(method, func(t *testing.T) {
			imaginary := guest.wantForbidden(t, "AGENT_FORBIDDEN", method, aimedAt("ghost"))
			for _, agent := range []string{gateway.Main, gateway.Payme} {
				refusal := guest.wantForbidden(t, "AGENT_FORBIDDEN", method, aimedAt(agent))
				wantEqual(t, "the refusal for "+agent, refusal, imaginary)
			}
		})
	}
}

func TestConfinementForbidsGatewayWideMethods(t *testing.T) {
	guest := startSidecar(t).connect(t, guestToken.login())
	// The guest's scopes alone would allow every one of these.
	for _, method := range []string{"config.get", "logs.tail", "node.list", "status", "system-presence", "tools.invoke", "usage.cost"} {
		guest.wantForbidden(t, "METHOD_FORBIDDEN", method, nil)
	}
}

func TestConfinementForbidsUnlistedParams(t *testing.T) {
	guest := startSidecar(t).connect(t, guestToken.login())
	for _, call := range []probe{
		{"chat.history", params{"sessionKey": "main", "futureParam": 1}},
		{"chat.history", params{"sessionKey": "main", "SessionKey": mainSession(gateway.Payme)}},
		{"agent", params{"message": "hi", "idempotencyKey": "k", "to": mainSession(gateway.Payme)}},
		{"agent", params{"message": "hi", "idempotencyKey": "k", "voiceWakeTrigger": "computer"}},
		{"sessions.create", params{"cwd": t.TempDir()}},
	} {
		guest.wantForbidden(t, "PARAM_FORBIDDEN", call.method, call.params)
	}
}

func TestConfinementToSeveralAgents(t *testing.T) {
	s := startSidecar(t)
	team := s.connect(t, teamToken.login())
	owner := connectDirect(t, ownerLogin())

	t.Run("agents", func(t *testing.T) {
		agents := team.agents(t)
		wantSet(t, "agents", agents.ids(), gateway.Hackathon, gateway.Payme)
		wantEqual(t, "defaultId", agents.DefaultID, gateway.Hackathon)
	})

	// The newest sessions are hidden ones, so that to filter a page of the
	// gateway's would leave it short.
	t.Run("sessions", func(t *testing.T) {
		var created []string
		for _, agent := range []string{gateway.Hackathon, gateway.Payme, gateway.Main, gateway.Main} {
			key := "agent:" + agent + ":" + strings.ToLower(rand.Text())
			owner.do(t, "sessions.create", params{"key": key, "agentId": agent})
			created = append(created, key)
		}

		all := team.sessions(t, nil)
		for _, key := range all.keys() {
			if !strings.HasPrefix(key, "agent:hackathon:") && !strings.HasPrefix(key, "agent:payme:") {
				t.Errorf("the list holds %s", key)
			}
		}
		wantEqual(t, "count", all.Count, len(all.Sessions))

		page := team.sessions(t, params{"limit": 2})
		wantSet(t, "the first page", page.keys(), created[:2]...)
		wantEqual(t, "its count", page.Count, 2)
		if page.TotalCount != nil {
			wantEqual(t, "its totalCount", *page.TotalCount, len(all.Sessions))
		}
	})

	// This comes last because a run still touches its session after the reply.
	t.Run("chat", func(t *testing.T) {
		for _, agent := range []string{gateway.Hackathon, gateway.Payme} {
			team.chat(t, "agent:"+agent+":peer-team")
		}
		team.wantForbidden(t, "AGENT_FORBIDDEN", "chat.send", client.ChatParams(mainSession(gateway.Main), "hi"))
	})
}

// A gateway keeps one table of idempotency keys, and uses them as run ids.
func TestConfinementKeepsRunsToTheirCaller(t *testing.T) {
	s := startSidecar(t)
	owner, guest := connectDirect(t, ownerLogin()), s.connect(t, guestToken.login())
	_, ownersRun := owner.chat(t, mainSession(gateway.Payme))

	t.Run("waiting on another's run", func(t *testing.T) {
		endedWell := holding(`"status":"ok"`)
		wait := params{"runId": ownersRun.RunID, "timeoutMs": 100}
		eventually(t, "the owner to learn how the run ended", func() bool { return endedWell(owner.do(t, "agent.wait", wait)) })
		if answer := guest.call(t, "agent.wait", wait); endedWell(answer) {
			t.Errorf("the guest learnt how the run ended: %s", answer)
		}
	})

	t.Run("reusing another's key", func(t *testing.T) {
		mark := newMark()
		started := guest.do(t, "chat.send", params{"sessionKey": "main", "message": mark, "idempotencyKey": ownersRun.RunID})

		reply, err := guest.WaitReply(patience(t), runID(t, started))
		must(t, err)
		wantEqual(t, "the reply", reply.Text(), "echo "+mark)
	})

	t.Run("aborting one's own run", func(t *testing.T) {
		mark := newSlowMark()
		run := runID(t, guest.do(t, "chat.send", client.ChatParams("slow", mark)))
		guest.wait(t, holding("echo "+mark))

		guest.do(t, "chat.abort", params{"sessionKey": "slow", "runId": run})

		waitCancelled(t, mark)
	})
}

func TestConfinementMakesAnErrorOfAnAnswerThatCannotBeFiltered(t *testing.T) {
	guest := startSidecar(t).connect(t, guestToken.login())
	guest.tap.answerAll(t, "agents.list", `{"agents":{"payme":{}}}`)

	if answer := guest.call(t, "agents.list", nil); answer.Error == nil {
		t.Errorf("got %s, want an error", answer)
	}
	guest.wantNeverTold(t, gateway.Payme)
}
