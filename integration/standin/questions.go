package standin

import (
	"slices"

	"scopegate/integration/gateway"
)

const (
	questionsScope  = "operator.questions"
	questionTimeout = 900_000 // ms; it is reported, but no question expires
)

// A question waits for a person's answer.
type question struct {
	record object
	over   chan struct{}
}

func (g *Gateway) putQuestion(record object) *question {
	record["id"], record["status"] = "ask_"+newID(), "pending"
	record["createdAtMs"], record["expiresAtMs"] = now(), now()+questionTimeout
	q := &question{record, make(chan struct{})}
	g.questions = append(g.questions, q)
	g.emit("question.requested", record)
	return q
}

// askUser is the tool of that name, which holds up its run until the answer comes.
func (g *Gateway) askUser(r *run, t turn, act gateway.Act) (result string) {
	var args struct {
		Questions []object `json:"questions"`
	}
	_ = decode(encode(act.Args), &args)
	for _, asked := range args.Questions {
		asked["questionId"] = asked["id"]
		delete(asked, "id")
	}
	var q *question
	g.step(r, func() {
		q = g.putQuestion(object{"questions": args.Questions, "agentId": r.session.AgentID, "sessionKey": r.session.Key, "runId": r.id})
	})
	if q == nil {
		return ""
	}
	select {
	case <-q.over:
	case <-r.done:
	case <-g.ctx.Done():
	}
	g.step(r, func() {
		result = indented(object{"status": q.record["status"], "answers": q.record["answers"]})
		g.appendMessage(r.session, toolMessage(result))
		g.consult(r, t)
	})
	return result
}

func (g *Gateway) questionRequest(c *Call) (object, *refusal) {
	q := g.putQuestion(object{"questions": c.params["questions"], "sessionKey": c.params.text("sessionKey")})
	return object{"id": q.record["id"], "expiresAtMs": q.record["expiresAtMs"]}, nil
}

func (g *Gateway) questionList() object {
	pending := []object{}
	for _, q := range g.questions {
		if q.record["status"] == "pending" {
			pending = append(pending, q.record)
		}
	}
	return object{"questions": pending}
}

// onQuestion finds the question that a call names. It has no owner but the scope.
func (g *Gateway) onQuestion(serve func(*Call, *question) (object, *refusal)) method {
	return func(c *Call) (object, *refusal) {
		id := c.params.text("id")
		i := slices.IndexFunc(g.questions, func(q *question) bool { return q.record["id"] == id })
		if i < 0 || !c.conn.scopes.covers(questionsScope) {
			return nil, invalid("question '%s' was not found", id)
		}
		return serve(c, g.questions[i])
	}
}

func questionGet(_ *Call, q *question) (object, *refusal) { return object{"question": q.record}, nil }

func (g *Gateway) questionResolve(c *Call, q *question) (object, *refusal) {
	if q.record["status"] != "pending" {
		return nil, invalid("question '%s' is already %s", q.record["id"], q.record["status"])
	}
	outcome := object{"status": "cancelled"}
	if answers := c.params["answers"]; answers != nil {
		outcome = object{"status": "answered", "answers": answers}
	}
	news := object{"id": q.record["id"]}
	for name, value := range outcome {
		q.record[name], news[name] = value, value
	}
	close(q.over)
	g.emit("question.resolved", news)
	return outcome, nil
}
