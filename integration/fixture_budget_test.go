package integration

import (
	"bytes"
	"math"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"scopegate/integration/client"
	"scopegate/integration/gateway"
)

// A spender is a guest who has joined with limits, and an owner who can see its use.
type spender struct {
	member
	label, session string
	sidecar        *sidecar
	owner          *caller
}

// A spending is what guest.list says that a guest has used.
type spending struct {
	USD    float64 `json:"usd"`
	Tokens int     `json:"tokens"`
	Turns  int     `json:"turns"`
}

// costOf is the use of so many turns, in which the model has answered so many times.
func costOf(turns, replies int) spending {
	return spending{math.Round(float64(replies)*gateway.ReplyUSD*100) / 100, replies * (gateway.InputTokens + gateway.OutputTokens), turns}
}

// dollars is the terms of a budget that does not renew, so that midnight changes nothing.
func dollars(usd float64) params { return params{"budget": params{"usd": usd, "per": "total"}} }

func (s *sidecar) spender(t *testing.T, label string, terms params) *spender {
	t.Helper()
	g := &spender{label: label, sidecar: s, owner: s.connect(t, ownerLogin())}
	terms["label"] = label
	g.member = s.join(t, g.owner.invite(t, terms).login())
	g.session = "agent:hackathon:peer-" + g.row(t).GrantID
	return g
}

type spenderRow struct {
	Label   string   `json:"label"`
	GrantID string   `json:"grantId"`
	Usage   spending `json:"usage"`
}

func (g *spender) row(t *testing.T) spenderRow {
	t.Helper()
	rows := payload[struct {
		Guests []spenderRow `json:"guests"`
	}](t, g.owner.do(t, "guest.list", params{"search": g.label})).Guests
	i := slices.IndexFunc(rows, func(row spenderRow) bool { return row.Label == g.label })
	if i < 0 {
		t.Fatalf("guest.list lacks %s", g.label)
	}
	return rows[i]
}

// reconnect is for after the sidecar was started again.
func (g *spender) reconnect(t *testing.T) {
	t.Helper()
	hello := g.hello
	g.caller, g.owner = g.sidecar.connect(t, g.login()), g.sidecar.connect(t, ownerLogin())
	g.hello = hello
}

// waitUsed waits until the guest is charged exactly this much.
func (g *spender) waitUsed(t *testing.T, want spending) {
	t.Helper()
	for ctx := patience(t); ; {
		got := g.row(t).Usage
		if got == want {
			return
		}
		select {
		case <-time.After(20 * time.Millisecond):
		case <-ctx.Done():
			t.Fatalf("%s has used %+v, want %+v", g.label, got, want)
		}
	}
}

// say sends a message, and returns how its run ended.
func (g *spender) say(t *testing.T, text string) client.Reply {
	t.Helper()
	reply, err := g.Chat(patience(t), g.session, text)
	must(t, err)
	return reply
}

// wantStoppedOverHTTP checks that a completion is refused for the budget, and goes no further.
func (g *spender) wantStoppedOverHTTP(t *testing.T) {
	t.Helper()
	mark := newMark()
	body := g.overHTTP().do(t, http.StatusTooManyRequests, completions, asking(mark))
	wantEqual(t, "the code", decoded[apiRefusal](t, body).Error.Code, "BUDGET_EXCEEDED")
	g.tap.wantNeverSaw(t, mark)
}

func (g *spender) overHTTP() apiUser { return g.sidecar.bearer(g.hello.Auth.DeviceToken) }

// start sends a message, and waits until the model has been asked.
func (g *spender) start(t *testing.T, key string, act gateway.Act) (mark string) {
	t.Helper()
	mark = newMark()
	g.do(t, "chat.send", client.ChatParams(key, mark+" "+act.String()))
	eventually(t, "the model to be asked", func() bool { return modelSaw(mark) })
	return mark
}

func modelSaw(mark string) bool {
	return slices.ContainsFunc(shared.Runs(), func(run gateway.Run) bool { return strings.Contains(run.Prompt, mark) })
}

// loseUsageEvents keeps from the sidecar every event that tells what a reply cost.
func (tp *tap) loseUsageEvents() {
	tp.dropFrames(func(frame []byte) bool { return bytes.Contains(frame, []byte(`"event":"session.message"`)) })
}

// garbleTranscripts answers the meter's reads with nonsense, until the result is called.
func (tp *tap) garbleTranscripts(t *testing.T) (stop func()) {
	garble := func(req request) bool {
		if req.Method == "sessions.get" {
			req.answer(t.Context(), `{}`)
		}
		return req.Method == "sessions.get"
	}
	tp.locked(func() { tp.interceptMeter = garble })
	return func() { tp.locked(func() { tp.interceptMeter = nil }) }
}
