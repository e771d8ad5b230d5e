package completion

import "scopegate/frames"

// A chatForm writes a chat completion.
type chatForm struct {
	head         frames.Value
	includeUsage bool
}

func (f chatForm) whole(end ending) frames.Value {
	message := frames.Value(`{"role":"assistant","refusal":null}`).WithText("content", end.text)
	choice := frames.Value(`{"index":0,"logprobs":null}`).With("message", message).With("finish_reason", finishReason(end))
	return f.head.WithText("object", "chat.completion").With("choices", frames.Array(choice)).With("usage", chatUsage(end))
}

func (f chatForm) opening() []event {
	return []event{f.chunk(frames.Value(`{"role":"assistant","content":""}`), null)}
}

func (f chatForm) delta(text string) event {
	return f.chunk(frames.Object().WithText("content", text), null)
}

func (f chatForm) closing(end ending) []event {
	events := []event{f.chunk(frames.Object(), finishReason(end))}
	if f.includeUsage {
		events = append(events, event{data: f.chunkOf().With("usage", chatUsage(end))})
	}
	return append(events, event{data: frames.Value("[DONE]")})
}

func (chatForm) failure(e *frames.Error) []event {
	return []event{{data: frames.Object().With("error", errorOf(e))}}
}

var null = frames.Value("null")

func (f chatForm) chunk(delta, finishReason frames.Value) event {
	return event{data: f.chunkOf(frames.Value(`{"index":0}`).With("delta", delta).With("finish_reason", finishReason))}
}

func (f chatForm) chunkOf(choices ...frames.Value) frames.Value {
	return f.head.WithText("object", "chat.completion.chunk").With("choices", frames.Array(choices...))
}

func finishReason(end ending) frames.Value {
	if end.cutOff {
		return frames.String("length")
	}
	return frames.String("stop")
}

func chatUsage(end ending) frames.Value {
	return frames.Object().With("prompt_tokens", frames.Int(end.input)).With("completion_tokens", frames.Int(end.output)).
		With("total_tokens", frames.Int(end.input+end.output)).
		With("prompt_tokens_details", frames.Object().With("cached_tokens", frames.Int(end.cached))).
		With("completion_tokens_details", frames.Object().With("reasoning_tokens", frames.Int(end.reasoning)))
}
