package standin

import (
	"regexp"
	"strings"
	"time"

	"scopegate/integration/gateway"
)

const (
	slowWords    = 600
	slowInterval = 100 * time.Millisecond
)

var markPattern = regexp.MustCompile(`MARK-[\w-]+`)

// A run is one turn of an agent. Its id is the caller's idempotency key, and is
// shared by the whole gateway.
type run struct {
	id      string
	session *session
	starter *conn // nil for HTTP and cron
	record  *gateway.Run
	seq     int
	reply   string
	status  string // empty until it ends, then "ok" or "aborted"
	done    chan struct{}

	// Both are called under the gateway's mutex.
	onWord func(word string)
	onEnd  []func()
}

// A turn is what the model is asked.
type turn struct {
	text         string
	systemPrompt string
	tools        []string
}

type chatEvent struct {
	RunID      string   `json:"runId"`
	SessionKey string   `json:"sessionKey"`
	AgentID    string   `json:"agentId,omitzero"`
	Seq        int      `json:"seq"`
	State      string   `json:"state"`
	DeltaText  string   `json:"deltaText,omitzero"`
	Message    *message `json:"message,omitzero"`
}

type agentEvent struct {
	RunID      string `json:"runId"`
	Stream     string `json:"stream"`
	Data       object `json:"data"`
	SessionKey string `json:"sessionKey"`
	AgentID    string `json:"agentId"`
	Seq        int    `json:"seq"`
	TS         int64  `json:"ts"`
}

func (g *Gateway) findRun(id string) *run {
	if r, ok := g.endedRuns.Peek(id); ok {
		return r
	}
	return g.activeRuns[id]
}

func (g *Gateway) newRun(id string, s *session, starter *conn) *run {
	r := &run{id: id, session: s, starter: starter, record: new(gateway.Run), done: make(chan struct{})}
	g.activeRuns[id] = r
	return r
}

// ask puts a turn to the echo model. The reply starts once the lock is released,
// and so after the answer to the request that caused it.
func (g *Gateway) ask(r *run, t turn) {
	s := r.session
	s.LastRunID = r.id
	g.appendMessage(s, userMessage(t.text, r.id))
	g.changed(s, "agent.run.started")

	prompt, mark := []string{"You work in " + g.Workspace(s.AgentID) + ".", t.systemPrompt}, "ok"
	for _, name := range fileNames {
		_, content := g.file(s.AgentID, name)
		prompt = append(prompt, content)
	}
	for _, m := range s.transcript {
		prompt = append(prompt, m.text)
		if marks := markPattern.FindAllString(m.text, -1); m.Role == "user" && marks != nil {
			mark = marks[len(marks)-1]
		}
	}
	if !g.options.NoRecording {
		r.record.Prompt, r.record.Tools = strings.Join(prompt, "\n"), t.tools
		g.modelRuns.add(r.record)
	}
	g.tasks.Go(func() { g.echo(r, mark) })
}

func (g *Gateway) echo(r *run, mark string) {
	g.step(r, func() {
		g.emitAgent(r, "lifecycle", object{"phase": "start", "startedAt": now()})
		g.say(r, "echo")
		g.say(r, " "+mark)
	})
	for i := 0; i < slowWords && strings.HasPrefix(mark, "MARK-slow"); i++ {
		select {
		case <-r.done:
			return
		case <-g.ctx.Done():
			return
		case <-time.After(slowInterval):
			g.step(r, func() { g.say(r, " more") })
		}
	}
	g.step(r, func() {
		g.appendMessage(r.session, assistantMessage(r.reply))
		g.emitAgent(r, "lifecycle", object{"phase": "end", "aborted": false, "endedAt": now()})
		g.finish(r, "ok", "final")
		g.changed(r.session, "agent.input.settled")
	})
}

// step takes the lock and calls f, unless the run was aborted meanwhile.
func (g *Gateway) step(r *run, f func()) {
	g.locked(func() {
		if r.status == "" {
			f()
		}
	})
}

func (g *Gateway) say(r *run, word string) {
	r.reply += word
	g.emitAgent(r, "assistant", object{"text": r.reply, "delta": word})
	g.emitChat(r, "delta", word)
	if r.onWord != nil {
		r.onWord(word)
	}
}

func (g *Gateway) emitAgent(r *run, stream string, data object) {
	r.seq++
	g.emit("agent", agentEvent{r.id, stream, data, r.session.Key, r.session.AgentID, r.seq, now()})
}

func (g *Gateway) emitChat(r *run, state, delta string) {
	g.emit("chat", chatEvent{r.id, r.session.Key, r.session.AgentID, r.seq, state, delta, new(assistantMessage(r.reply))})
}

func (g *Gateway) finish(r *run, status, chatState string) {
	r.status = status
	delete(g.activeRuns, r.id)
	g.endedRuns.Add(r.id, r)
	g.emitChat(r, chatState, "")
	for _, f := range r.onEnd {
		f()
	}
	r.starter, r.onWord, r.onEnd = nil, nil, nil // the cache must not keep connections alive
	close(r.done)
}

// abort ends the active runs that match, and returns their ids.
func (g *Gateway) abort(match func(*run) bool) (ids []string) {
	for id, r := range g.activeRuns {
		if match(r) {
			r.record.Cancelled = true
			g.emitAgent(r, "lifecycle", object{"phase": "end", "aborted": true, "endedAt": now()})
			g.finish(r, "aborted", "aborted")
			ids = append(ids, id)
		}
	}
	return ids
}
