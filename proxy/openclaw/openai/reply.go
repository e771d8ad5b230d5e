package openai

import (
	"cmp"
	"fmt"
	"net/http"
	"strings"
	"time"

	"scopegate/frames"
)

// A Reply is the answer to a [Request], whole or as a stream.
type Reply struct {
	w       http.ResponseWriter
	request Request
	head    frames.Value
	started bool
	sent    strings.Builder
}

// NewReply returns a reply that has written nothing yet, so that a refusal can
// still have its own status.
func NewReply(w http.ResponseWriter, r Request, id string) *Reply {
	head := frames.Object().WithText("id", id).With("created", frames.Int(time.Now().Unix())).WithText("model", cmp.Or(r.Model, "openclaw"))
	return &Reply{w: w, request: r, head: head}
}

// Started reports whether the response's status has been sent.
func (r *Reply) Started() bool { return r.started }

// Delta streams the next piece of text, which is a JSON string.
func (r *Reply) Delta(text frames.Value) error {
	if !r.request.Stream {
		return nil
	}
	if !r.started {
		r.started = true
		r.w.Header().Set("Content-Type", "text/event-stream; charset=utf-8")
		r.w.Header().Set("Cache-Control", "no-cache")
		r.w.Header().Set("X-Accel-Buffering", "no")
		if err := r.chunk(frames.Value(`{"role":"assistant"}`), "null"); err != nil {
			return err
		}
	}
	r.sent.Write(text.Bytes())
	return r.chunk(frames.Object().With("content", text), "null")
}

// Finish ends the reply with the agent method's result. It returns the body to
// send if the reply is not a stream.
func (r *Reply) Finish(result frames.Value) (body frames.Value, err error) {
	var texts []string
	for payload := range result.Get("payloads").Elements() {
		if text := payload.Get("text").Text(); text != "" {
			texts = append(texts, text)
		}
	}
	text, usage := strings.Join(texts, "\n\n"), usageOf(result.Get("meta", "agentMeta", "usage"))
	if !r.request.Stream {
		choice := frames.Value(`{"index":0,"finish_reason":"stop"}`).With("message", frames.Object().WithText("role", "assistant").WithText("content", text))
		return r.head.WithText("object", "chat.completion").With("choices", frames.Array(choice)).With("usage", usage), nil
	}
	// A gateway drops events for a slow reader, and some runs stream nothing.
	if rest, ok := strings.CutPrefix(text, r.sent.String()); ok && (rest != "" || !r.started) {
		if err := r.Delta(frames.String(rest)); err != nil {
			return nil, err
		}
	}
	if err = r.chunk(frames.Object(), `"stop"`); err == nil && r.request.IncludeUsage {
		err = r.event(r.head.WithText("object", "chat.completion.chunk").With("choices", frames.Array()).With("usage", usage))
	}
	return nil, cmp.Or(err, r.event([]byte("[DONE]")))
}

// Fail ends a stream that has started with an error, which OpenAI's clients raise.
func (r *Reply) Fail(e *frames.Error) {
	_ = r.event(frames.Object().With("error", frames.Object().WithText("message", e.Message).WithText("type", "api_error").WithText("code", e.Reason())))
}

func usageOf(usage frames.Value) frames.Value {
	input, _ := usage.Get("input").Int()
	cached, _ := usage.Get("cacheRead").Int()
	output, _ := usage.Get("output").Int()
	return frames.Object().With("prompt_tokens", frames.Int(input+cached)).With("completion_tokens", frames.Int(output)).
		With("total_tokens", frames.Int(input+cached+output))
}

func (r *Reply) chunk(delta frames.Value, finishReason string) error {
	choice := frames.Value(`{"index":0}`).With("delta", delta).With("finish_reason", frames.Value(finishReason))
	return r.event(r.head.WithText("object", "chat.completion.chunk").With("choices", frames.Array(choice)))
}

func (r *Reply) event(data []byte) error {
	if _, err := fmt.Fprintf(r.w, "data: %s\n\n", data); err != nil {
		return err
	}
	return http.NewResponseController(r.w).Flush()
}
