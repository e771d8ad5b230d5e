package methodmap

import (
	"slices"
	"testing"

	"scopegate/frames"
)

func TestASharedSessionOpensNoOther(t *testing.T) {
	c := annWith(t, "write agents:bob agents:kim", `{"sessionKeys":["agent:bob:Team","agent:bob:dashboard:1","agent:bob:matrix:channel:!Room"]}`)
	for key, sees := range map[string]bool{
		"agent:bob:team": true, "AGENT:bob:TEAM": true, "agent:bob:dashboard:1": true, "agent:bob:matrix:channel:!Room": true, "agent:bob:peer-ann": true,
		"agent:bob:main": false, "agent:kim:team": false, "agent:bob:team2": false, "agent:bob:team:thread:1": false,
		"agent:bob:dashboard:2": false, "agent:bob:matrix:channel:!room": false, "agent:bob:peer-joe": false,
	} {
		named := frames.Object().WithText("sessionKey", key)
		if got := outcome(c, "chat.history", string(named)); (got != agentForbiddenCode) != sees {
			t.Errorf("the history of %s: %s", key, got)
		}
		if got := c.Event([]byte("chat"), named); (got != nil) != sees {
			t.Errorf("an event of %s: %s", key, got)
		}
	}
}

func TestASharedSessionIsNotTheGuestsToChange(t *testing.T) {
	c := annWith(t, "write agents:bob", `{"sessionKeys":["team","peer-joe"]}`)
	for _, call := range []struct{ method, params string }{
		{"sessions.reset", `{"key":"agent:bob:team"}`},
		{"sessions.delete", `{"key":"agent:bob:team"}`},
		{"sessions.compact", `{"key":"agent:bob:team"}`},
		{"sessions.patch", `{"key":"agent:bob:team","label":"mine"}`},
		{"sessions.create", `{"key":"agent:bob:peer-joe","label":"mine"}`},
		{"chat.send", `{"sessionKey":"agent:bob:team","message":"/new"}`},
		{"agent", `{"sessionKey":"agent:bob:team","message":"/reset hello"}`},
		{"sessions.send", `{"key":"agent:bob:team","message":"/compact"}`},
	} {
		if got := outcome(c, call.method, call.params); got != agentForbiddenCode {
			t.Errorf("%s %s: %s", call.method, call.params, got)
		}
	}
}

func TestSpellingsOfSessionKeys(t *testing.T) {
	c := annWith(t, "agents:bob", `{"sessionKeys":[" Team ","agent:BOB:team","main"]}`)
	if want := []string{"agent:bob:team", "agent:bob:main"}; !slices.Equal(c.SessionKeys, want) || !c.OwnSessions {
		t.Errorf("got %q and sessions: %s, want %q and own", c.SessionKeys, c.Sessions(), want)
	}
	for _, bad := range []struct{ scopes, key, problem string }{
		{"write", "agent:bob:team", "needs a confined grant"},
		{"agents:bob", "agent:kim:team", "which the grant lacks"},
		{"agents:bob agents:kim", "team", "of which agent"},
		{"agents:bob", "", "no session key"},
		{"agents:bob", "agent:bob:team*", "no wildcard"},
	} {
		_, err := mustGrant(t, bad.scopes).WithTerms(Terms{SessionKeys: []string{bad.key}})
		wantProblem(t, bad.key, err, "sessionKeys", bad.problem)
	}
}
