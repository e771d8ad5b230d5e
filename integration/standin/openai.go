package standin

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"time"
)

var modelPattern = regexp.MustCompile(`(?i)^(?:openclaw|openclaw/default|(?:openclaw[/:]|agent:)(.+))?$`)

// serveModels lists the agents, each as a model.
func (g *Gateway) serveModels(w http.ResponseWriter, _ *http.Request) {
	model := func(id string) object {
		return object{"id": id, "object": "model", "created": 0, "owned_by": "openclaw", "permission": []string{}}
	}
	named := g.eachAgent(func(id string) object { return model("openclaw/" + id) })
	all := append([]object{model("openclaw"), model("openclaw/default")}, named...)
	writeJSON(w, http.StatusOK, encode(object{"object": "list", "data": all}))
}

type completionRequest struct {
	Model    string   `json:"model"`
	User     string   `json:"user"`
	Stream   bool     `json:"stream"`
	Messages []params `json:"messages"`
}

// turn makes one turn of the conversation.
func (c completionRequest) turn() turn {
	var lines []string
	for _, m := range c.Messages {
		lines = append(lines, m.text("content"))
		for _, part := range member[[]params](m, "content") {
			lines = append(lines, part.text("text"))
		}
	}
	return turn{text: trim(strings.Join(lines, "\n"))}
}

// completionTarget lets headers outrank the model, and gives each user a session.
func (g *Gateway) completionTarget(body completionRequest, header http.Header) (target, *refusal) {
	model := modelPattern.FindStringSubmatch(body.Model)
	if model == nil {
		return target{}, invalid("Invalid `model`. Use `openclaw` or `openclaw/<agentId>`.")
	}
	named := cmp.Or(header.Get("X-Openclaw-Agent-Id"), header.Get("X-Openclaw-Agent"), model[1])
	if _, refused := g.configuredAgent(named); refused != nil {
		return target{}, invalid("Unknown agent '%s'.", named)
	}
	key := "openai:" + newID()
	if body.User != "" {
		key = "openai-user:" + body.User
	}
	return g.resolve(cmp.Or(header.Get("X-Openclaw-Session-Key"), key), named)
}

func (g *Gateway) serveCompletion(w http.ResponseWriter, r *http.Request) {
	var body completionRequest
	if !readJSON(w, r, &body) {
		return
	}
	asked := body.turn()
	t, refused := g.completionTarget(body, r.Header)
	if asked.text == "" {
		refused = invalid("Missing user message in `messages`.")
	}
	if refused != nil {
		writeError(w, http.StatusBadRequest, "invalid_request_error", refused.Message)
		return
	}

	words := make(chan string, maxPieces+slowWords+1) // room for the longest reply, so that a run never waits
	var started *run
	g.locked(func() {
		started = g.newRun("chatcmpl_"+newID(), g.open(t), nil)
		started.onWord = func(word string) { words <- word }
		started.onEnd = append(started.onEnd, func() { close(words) })
		asked.tools = g.toolsFor(t.agent, true)
		g.ask(started, asked)
	})
	defer context.AfterFunc(r.Context(), func() {
		g.locked(func() { g.abort(func(other *run) bool { return other == started }) })
	})()

	completion := func(kind string, choice object) []byte {
		choice["index"] = 0
		return encode(object{"id": started.id, "object": kind, "created": time.Now().Unix(), "model": body.Model, "choices": []object{choice}})
	}
	if !body.Stream {
		<-started.done
		if started.status == "error" {
			writeError(w, http.StatusInternalServerError, "api_error", modelFailure)
			return
		}
		writeJSON(w, http.StatusOK, completion("chat.completion", object{
			"message": object{"role": "assistant", "content": started.reply}, "finish_reason": "stop",
		}))
		return
	}

	w.Header().Set("Content-Type", "text/event-stream; charset=utf-8")
	send := func(delta object, finishReason any) {
		_, _ = fmt.Fprintf(w, "data: %s\n\n", completion("chat.completion.chunk", object{"delta": delta, "finish_reason": finishReason}))
		_ = http.NewResponseController(w).Flush()
	}
	send(object{"role": "assistant"}, nil)
	for word := range words {
		send(object{"content": word}, nil)
	}
	send(object{}, "stop")
	_, _ = fmt.Fprint(w, "data: [DONE]\n\n")
}
