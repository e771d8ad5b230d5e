// Package openai translates between OpenAI's chat completions and the params and
// results of the gateway's agent method. It decides nothing.
//
// Deprecated: It has no room for stop sequences, formats or /v1/responses, and
// scopegate itself no longer uses it.
package openai

import (
	"scopegate/frames"
	"scopegate/proxy/internal/completion"
)

// A Request is a chat completion request, as one turn of an agent.
type Request struct {
	Model, User          string
	Stream, IncludeUsage bool
	// Params holds message, and perhaps extraSystemPrompt, attachments and thinking.
	Params frames.Value
}

// Parse reads a checked request body. A demand that no agent can meet is an error.
func Parse(body frames.Value) (Request, error) {
	r, err := completion.Parse(completion.Chat, body)
	if err != nil {
		return Request{}, err
	}
	return Request{r.Model, r.Session, r.Stream, r.IncludeUsage, r.Params().WithText("message", r.Message)}, nil
}
