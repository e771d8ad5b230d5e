package openclaw

import (
	"fmt"
	"net/http"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"scopegate/integration/gateway"
)

type object = map[string]any

// A stream is the model's answer, in the chunks of OpenAI's chat completions.
// It ignores errors: a hang-up shows in the request's context.
type stream struct{ http.ResponseWriter }

func (s stream) say(text string) { s.choice(object{"role": "assistant", "content": text}, nil) }

func (s stream) call(id string, act gateway.Act) {
	arguments, _ := json.Marshal(act.Args) // they came from JSON
	s.choice(object{"role": "assistant", "tool_calls": []object{{
		"index": 0, "id": id, "type": "function", "function": object{"name": act.Tool, "arguments": string(arguments)},
	}}}, nil)
}

func (s stream) end(reason string) {
	s.choice(object{}, &reason)
	s.send(object{"choices": []object{}, "usage": object{
		"prompt_tokens": gateway.InputTokens, "completion_tokens": gateway.OutputTokens,
		"total_tokens": gateway.InputTokens + gateway.OutputTokens,
	}})
	_, _ = fmt.Fprint(s, "data: [DONE]\n\n")
}

func (s stream) choice(delta object, finishReason *string) {
	s.send(object{"choices": []object{{"index": 0, "delta": delta, "finish_reason": finishReason}}})
}

func (s stream) send(chunk object) {
	chunk["id"], chunk["object"], chunk["model"] = "echo", "chat.completion.chunk", "echo"
	text, _ := json.Marshal(chunk, jsontext.AllowInvalidUTF8(true))
	_, _ = fmt.Fprintf(s, "data: %s\n\n", text)
	_ = http.NewResponseController(s.ResponseWriter).Flush()
}
