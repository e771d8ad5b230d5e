package integration

import (
	"testing"

	"scopegate/integration/client"
	"scopegate/integration/gateway"
	"scopegate/integration/openclaw"
)

// questionAbout returns the arguments of an ask_user whose question holds a mark.
func questionAbout(mark string) params {
	return params{"questions": []params{{
		"id": "colour", "header": "Colour", "question": "Which colour for " + mark + "?",
		"options": []params{{"label": "Teal"}, {"label": "Ochre"}},
	}}}
}

// waitQuestion returns the id of the question that holds a mark.
func (c *caller) waitQuestion(t *testing.T, mark string) string {
	t.Helper()
	return payload[struct {
		ID string `json:"id"`
	}](t, c.wait(t, func(f client.Frame) bool { return f.Event == "question.requested" && holding(mark)(f) })).ID
}

func answering(id string) params {
	return params{"id": id, "answers": params{"answers": params{"colour": []string{"Ochre"}}}}
}

// wantNotAsked checks that a caller can neither see nor answer a question.
func (c *caller) wantNotAsked(t *testing.T, id string) {
	t.Helper()
	wantLacks(t, "the list of questions", c.do(t, "question.list", params{}).String(), id)
	for method, p := range map[string]params{"question.get": {"id": id}, "question.resolve": answering(id)} {
		refusal := c.call(t, method, p).Error
		if refusal == nil || refusal.Details.Code != "AGENT_FORBIDDEN" {
			t.Fatalf("%s: got %v, want AGENT_FORBIDDEN", method, refusal)
		}
		p["id"] = "ask_none"
		wantContains(t, "the answer about a question that does not exist", c.call(t, method, p).String(), refusal.Message)
	}
	c.wantForbidden(t, "METHOD_FORBIDDEN", "question.waitAnswer", params{"id": id})
}

func TestConfinementPutsAQuestionToItsGuestAlone(t *testing.T) {
	if !has(openclaw.AsksQuestions) {
		t.Skip("the release has no ask_user")
	}
	s, owner := startSidecar(t), connectDirect(t, ownerLogin())
	join := func() member {
		return s.join(t, decoded[invitation](t, s.command(t, "invite", "create", "--json", "--agent", gateway.Hackathon)).login())
	}
	ana := join()
	guest, other := s.connect(t, ana.login()), s.connect(t, join().login())

	for name, key := range map[string]string{"its own session": guest.newKey(), "its turn in a shared session": "agent:hackathon:questions"} {
		t.Run(name, func(t *testing.T) {
			mark := newMark()
			run := runID(t, guest.do(t, "chat.send", client.ChatParams(key, gateway.CallTool("ask_user", questionAbout(mark)))))
			id := guest.waitQuestion(t, mark)
			other.wantNotAsked(t, id)

			reloaded := s.connect(t, ana.login())
			wantContains(t, "the list of questions", reloaded.do(t, "question.list", params{}).String(), id)
			wantContains(t, "the question", reloaded.do(t, "question.get", params{"id": id}).String(), mark, "Teal")
			reloaded.do(t, "question.resolve", answering(id))

			guest.wait(t, func(f client.Frame) bool { return f.Event == "question.resolved" && holding(id)(f) })
			reply, err := guest.WaitReply(patience(t), run)
			must(t, err)
			wantContains(t, "the reply", reply.Text(), "Ochre")
			other.wantNeverTold(t, `"id":"`+id)
		})
	}

	t.Run("the owner's turn in a shared session", func(t *testing.T) {
		mark := newMark()
		owner.do(t, "chat.send", client.ChatParams("agent:hackathon:board", gateway.CallTool("ask_user", questionAbout(mark))))
		id := owner.waitQuestion(t, mark)
		guest.wantNotAsked(t, id)
		owner.do(t, "question.resolve", answering(id))
		guest.wantNeverTold(t, `"id":"`+id)
	})
}

func TestShareLeavesAnAgentItsQuestions(t *testing.T) {
	h := startHost(t, false, openclaw.Options{Entries: true})
	guest, mark := h.connect(t, h.join(t, h.share(t, gateway.Hackathon).login()).login()), newMark()
	act := gateway.CallTool("ask_user", questionAbout(mark))
	if installed != nil && has(openclaw.SearchesTools) {
		act = gateway.CallTool("tool_call", params{"id": "ask_user", "args": questionAbout(mark)})
	}

	run := runID(t, guest.do(t, "chat.send", client.ChatParams("main", act)))
	guest.do(t, "question.resolve", answering(guest.waitQuestion(t, mark)))

	reply, err := guest.WaitReply(patience(t), run)
	must(t, err)
	wantContains(t, "the reply", reply.Text(), "Ochre")
}

func TestQuestionDoesNotStallACompletion(t *testing.T) {
	if !has(openclaw.AsksQuestions) {
		t.Skip("the release has no ask_user")
	}
	guest := startSidecar(t).bearer(guestToken.Secret)

	answer := guest.complete(t, asking(gateway.CallTool("ask_user", questionAbout(newMark()))))

	wantContains(t, "the answer", answer, "result ")
}
