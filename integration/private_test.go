package integration

import (
	"slices"
	"strings"
	"testing"

	"scopegate/integration/client"
	"scopegate/integration/gateway"
	"scopegate/integration/openclaw"
)

// ownSession is the key of the session that the caller lands in.
func (c *caller) ownSession() string {
	return c.hello.Snapshot.SessionDefaults.MainSessionKey
}

func TestPrivateSessions(t *testing.T) {
	s := startSidecar(t)
	owner := s.connect(t, ownerLogin())
	inv := owner.invite(t, params{"maxUses": 2})
	guests := []*caller{s.join(t, inv.login()).caller, s.join(t, inv.login()).caller, s.connect(t, guestToken.login())}
	for _, c := range append(guests, owner) {
		c.do(t, "sessions.subscribe", nil)
	}

	marks := map[*caller]string{}
	for _, guest := range guests {
		mark, reply := guest.chat(t, "main")
		marks[guest] = mark
		wantEqual(t, "the session of a bare key", reply.SessionKey, guest.ownSession())
		wantContains(t, "the key", reply.SessionKey, "agent:hackathon:peer-")
	}

	for _, guest := range guests {
		key := guest.ownSession()
		for _, entitled := range []*caller{guest, owner} {
			wantListed(t, entitled, key, true)
			entitled.wait(t, holding("echo "+marks[guest]))
			wantContains(t, "the history", string(entitled.do(t, "chat.history", params{"sessionKey": key}).Payload), marks[guest])
		}
		for _, other := range guests {
			if other != guest {
				wantListed(t, other, key, false)
				other.wantNeverTold(t, key)
				wantShutOutOf(t, other, key)
				other.wantNeverTold(t, marks[guest])
			}
		}
	}
}

func wantListed(t *testing.T, c *caller, key string, want bool) {
	t.Helper()
	wantEqual(t, "whether "+key+" is listed", slices.Contains(c.sessions(t, params{"agentId": gateway.Hackathon}).keys(), key), want)
}

func wantShutOutOf(t *testing.T, c *caller, key string) {
	t.Helper()
	for _, spelling := range []string{key, strings.ToUpper(key), key + ":below"} {
		for method, p := range map[string]params{
			"chat.history":                {"sessionKey": spelling},
			"chat.send":                   client.ChatParams(spelling, "hello"),
			"chat.abort":                  {"sessionKey": spelling},
			"sessions.get":                {"key": spelling},
			"sessions.preview":            {"keys": []string{spelling}},
			"sessions.messages.subscribe": {"key": spelling},
		} {
			c.wantForbidden(t, "AGENT_FORBIDDEN", method, p)
		}
	}
}

func TestPrivateSessionsAreWhatNewSessionMakes(t *testing.T) {
	s := startSidecar(t)
	inv := s.connect(t, ownerLogin()).invite(t, params{"maxUses": 2})
	guest, other := s.join(t, inv.login()), s.join(t, inv.login())

	key := payload[struct {
		Key string `json:"key"`
	}](t, guest.do(t, "sessions.create", params{"agentId": gateway.Hackathon})).Key

	wantContains(t, "the key", key, guest.ownSession()+":")
	wantListed(t, guest.caller, key, true)
	wantListed(t, other.caller, key, false)
	wantShutOutOf(t, other.caller, key)
}

func TestPrivateSessionsAloneOrTheAgentsToo(t *testing.T) {
	loner := guestToken
	loner.Sessions = "own"
	s := startSidecar(t, env{"SCOPEGATE_TOKENS": tokenFile(t, loner)})
	owner, key := s.connect(t, ownerLogin()), "agent:hackathon:planning"
	sharer := s.join(t, owner.invite(t, params{}).login())
	loners := []*caller{s.connect(t, loner.login()), s.join(t, owner.invite(t, params{"sessions": "own"}).login()).caller}

	mark, _ := owner.chat(t, key)

	sharer.wait(t, holding("echo "+mark))
	wantListed(t, sharer.caller, key, true)
	for _, c := range loners {
		wantListed(t, c, key, false)
		wantShutOutOf(t, c, key)
		c.wantNeverTold(t, mark)
	}
}

// The Control UI names a session by the start of its id, which says nothing of whose it is.
func TestPrivateSessionsCannotBeOpenedByShortID(t *testing.T) {
	if installed == nil || !has(openclaw.HasShortIDs) {
		t.Skip("this gateway has no short ids")
	}
	s := startSidecar(t)
	guest, other := s.connect(t, guestToken.login()), s.connect(t, teamToken.login())
	key := payload[struct {
		Key string `json:"key"`
	}](t, guest.do(t, "sessions.create", nil)).Key
	mark, _ := guest.chat(t, key)
	byShortID := params{"shortId": key[strings.LastIndex(key, ":")+1:][:8], "agentId": gateway.Hackathon}

	methods := []string{"sessions.resolve"}
	if has(openclaw.StartsByShortID) {
		methods = append(methods, "chat.startup")
	}
	for _, method := range methods {
		wantContains(t, "its owner's "+method, guest.do(t, method, byShortID).String(), key)
		other.call(t, method, byShortID)
	}
	other.wantNeverTold(t, key)
	other.wantNeverTold(t, mark)
}
