package openai

import (
	"net/http"

	"scopegate/frames"
	"scopegate/proxy/internal/completion"
)

// A Reply is the answer to a [Request], whole or as a stream.
type Reply struct {
	reply *completion.Reply
}

// NewReply returns a reply that has written nothing yet, so that a refusal can
// still have its own status.
func NewReply(w http.ResponseWriter, r Request, id string) *Reply {
	return &Reply{completion.NewReply(w, &completion.Request{Model: r.Model, Stream: r.Stream, IncludeUsage: r.IncludeUsage}, id)}
}

// Started reports whether the response's status has been sent.
func (r *Reply) Started() bool { return r.reply.Started() }

// Delta streams the next piece of text, which is a JSON string.
func (r *Reply) Delta(text frames.Value) error {
	return r.reply.Hear(frames.Object().With("delta", text))
}

// Finish ends the reply with the agent method's result. It returns the body to
// send if the reply is not a stream.
func (r *Reply) Finish(result frames.Value) (body frames.Value, err error) {
	return r.reply.Finish(result)
}

// Fail ends a stream that has started with an error, which OpenAI's clients raise.
func (r *Reply) Fail(e *frames.Error) { r.reply.Fail(e) }
