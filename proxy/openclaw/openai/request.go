// Package openai translates between OpenAI's chat completions and the params and
// results of the gateway's agent method. It decides nothing.
package openai

import (
	"regexp"
	"slices"
	"strings"

	"scopegate/frames"
)

// A Request is a chat completion request, as one turn of an agent.
type Request struct {
	Model, User          string
	Stream, IncludeUsage bool
	// Params holds message, and perhaps extraSystemPrompt, attachments and thinking.
	Params frames.Value
}

var (
	translated = []string{"model", "messages", "user", "stream", "stream_options", "reasoning_effort"}
	// hints are sent by many clients unasked. The agent's own settings apply instead.
	hints = []string{
		"temperature", "top_p", "max_tokens", "max_completion_tokens", "frequency_penalty", "presence_penalty", "seed",
		"metadata", "store", "service_tier", "parallel_tool_calls", "prompt_cache_key", "safety_identifier",
	}
	// neutral are the values by which a client asks for nothing.
	neutral = map[string][]string{
		"n": {"1"}, "logprobs": {"false"}, "tools": {"[]"}, "functions": {"[]"}, "stop": {"[]"}, "logit_bias": {"{}"},
		"tool_choice": {`"none"`, `"auto"`}, "response_format": {`{"type":"text"}`}, "modalities": {`["text"]`},
	}
)

// Parse reads a checked request body. What cannot be translated is an error.
func Parse(body frames.Value) (Request, error) {
	for name, value := range body.Members() {
		n := name.Text()
		if !value.IsNull() && !slices.Contains(translated, n) && !slices.Contains(hints, n) && !isNeutral(n, value) {
			return Request{}, frames.Invalid("%.64q is not supported with a scoped token; leave it out", n)
		}
	}
	r := Request{
		Model: body.Get("model").Text(), User: body.Get("user").Text(),
		Stream: body.Get("stream").IsTrue(), IncludeUsage: body.Get("stream_options", "include_usage").IsTrue(),
	}
	for _, name := range []string{"model", "user", "reasoning_effort"} {
		if value := body.Get(name); !value.IsNull() && !value.IsString() {
			return r, frames.Invalid("%s must be a string", name)
		}
	}
	if stream := body.Get("stream"); !stream.IsNull() && !r.Stream && string(stream) != "false" {
		return r, frames.Invalid("stream must be true or false")
	}
	var c conversation
	for message := range body.Get("messages").Elements() {
		if err := c.add(message); err != nil {
			return r, err
		}
	}
	var err error
	if r.Params, err = c.params(); err == nil && body.Get("reasoning_effort").IsString() {
		r.Params = r.Params.With("thinking", body.Get("reasoning_effort"))
	}
	return r, err
}

func isNeutral(name string, value frames.Value) bool {
	const longest = 64
	return len(value) < longest && slices.Contains(neutral[name], strings.Join(strings.Fields(string(value)), ""))
}

type conversation struct {
	system, turns []string
	current       string         // the last turn's text, if it is the user's
	images        []frames.Value // and its images
}

func (c *conversation) add(message frames.Value) error {
	text, images, err := content(message.Get("content"))
	if err != nil {
		return err
	}
	switch role := message.Get("role").Text(); {
	case len(message.Get("tool_calls")) > len("null") || role == "tool" || role == "function":
		return frames.Invalid("tool calls are not supported with a scoped token; the agent uses its own tools")
	case role == "system" || role == "developer":
		c.system = append(c.system, text)
	case role == "user":
		c.turns, c.current, c.images = append(c.turns, "User: "+text), text, images
	case role == "assistant":
		c.turns, c.current, c.images = append(c.turns, "Assistant: "+text), "", nil
	default:
		return frames.Invalid("a message's role must be system, developer, user or assistant")
	}
	return nil
}

var dataURL = regexp.MustCompile(`^data:(image/[a-z0-9.+-]+);base64,`)

func content(v frames.Value) (text string, images []frames.Value, err error) {
	if v.IsString() || v.IsNull() {
		return v.Text(), nil, nil
	}
	if !v.IsArray() {
		return "", nil, frames.Invalid("a message's content must be a string or a list of parts")
	}
	var texts []string
	for part := range v.Elements() {
		url := part.Get("image_url", "url").Text()
		switch head := dataURL.FindStringSubmatch(url); {
		case part.Get("type").Is("text"):
			texts = append(texts, part.Get("text").Text())
		case part.Get("type").Is("image_url") && head != nil:
			images = append(images, frames.Object().WithText("type", "image").WithText("mimeType", head[1]).WithText("content", url[len(head[0]):]))
		default:
			return "", nil, frames.Invalid("only text, and images as base64 data: URLs, are supported with a scoped token")
		}
	}
	return strings.Join(texts, "\n"), images, nil
}

// params lays the conversation out as the gateway's own endpoint does: earlier
// turns as context, under the markers that its agents know.
func (c *conversation) params() (frames.Value, error) {
	if strings.TrimSpace(c.current) == "" {
		return nil, frames.Invalid("messages must end with a user message that has some text")
	}
	message := c.current
	if last := len(c.turns) - 1; last > 0 {
		message = "[Chat messages since your last reply - for context]\n" + strings.Join(c.turns[:last], "\n") +
			"\n\n[Current message - respond to this]\n" + c.turns[last]
	}
	params := frames.Object().WithText("message", message)
	if len(c.system) > 0 {
		params = params.WithText("extraSystemPrompt", strings.Join(c.system, "\n\n"))
	}
	if len(c.images) > 0 {
		params = params.With("attachments", frames.Array(c.images...))
	}
	return params, nil
}
