package openclaw

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"scopegate/integration/gateway"
)

const (
	slowPace  = 100 * time.Millisecond
	slowWords = int(time.Minute / slowPace)
)

// A model is an OpenAI-compatible server that answers as [gateway.Run] describes.
type model struct {
	server *httptest.Server

	mu   sync.Mutex
	runs []gateway.Run
}

func startModel() *model {
	m := &model{}
	m.server = httptest.NewServer(m)
	return m
}

func (m *model) list() []gateway.Run {
	m.mu.Lock()
	defer m.mu.Unlock()
	return slices.Clone(m.runs)
}

func (m *model) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	var req completionRequest
	if err := json.UnmarshalRead(r.Body, &req, jsontext.AllowInvalidUTF8(true)); err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	}
	m.mu.Lock()
	index := len(m.runs)
	m.runs = append(m.runs, req.run())
	m.mu.Unlock()

	if !req.answer(r.Context(), stream{w}, index) {
		m.mu.Lock()
		m.runs[index].Cancelled = true
		m.mu.Unlock()
	}
}

// answer reports whether the gateway stayed for the whole of it.
func (req completionRequest) answer(ctx context.Context, out stream, serial int) bool {
	act, result, called := req.cue()
	if !pause(ctx, act.Wait()) {
		return false
	}
	if act.Fail != 0 {
		http.Error(out, `{"error":{"message":"scripted failure"}}`, act.Fail)
		return true
	}
	out.Header().Set("Content-Type", "text/event-stream")
	if !called {
		for _, word := range gateway.Words(act.Say) {
			out.say(word)
		}
	}
	for i := 0; i < slowWords && act.Slow(); i++ {
		if !pause(ctx, slowPace) {
			return false
		}
		out.say(fmt.Sprint(" word", i))
	}
	switch {
	case act.Tool == "":
	case called:
		out.say("result " + result)
	case len(req.Tools) == 0:
		out.say("result no tools")
	default:
		if act.Say != "" && !pause(ctx, gateway.ToolPause) {
			return false
		}
		out.call(fmt.Sprint("call", serial), act)
		out.end("tool_calls")
		return true
	}
	if act.CutOff {
		out.end("length")
	} else {
		out.end("stop")
	}
	return true
}

// pause reports whether the time passed before ctx ended.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}

type completionRequest struct {
	Messages []struct {
		Role    string  `json:"role"`
		Content content `json:"content"`
	} `json:"messages"`
	Tools []struct {
		Function struct {
			Name string `json:"name"`
		} `json:"function"`
	} `json:"tools"`
}

func (req completionRequest) run() gateway.Run {
	var texts, tools []string
	for _, message := range req.Messages {
		texts = append(texts, string(message.Content))
	}
	for _, tool := range req.Tools {
		tools = append(tools, tool.Function.Name)
	}
	return gateway.Run{Prompt: strings.Join(texts, "\n"), Tools: tools}
}

// cue returns the act that the user asks for, and its tool's result once there is one.
func (req completionRequest) cue() (act gateway.Act, result string, called bool) {
	fromUser := make([]string, len(req.Messages))
	for i, message := range req.Messages {
		if message.Role == "user" {
			fromUser[i] = string(message.Content)
		}
	}
	act, asked := gateway.Cue(fromUser)
	for _, message := range req.Messages[asked:] {
		if message.Role == "tool" && act.Tool != "" {
			result, called = string(message.Content), true
		}
	}
	return act, result, called
}

// content is the text of a message, which arrives as a string or as a list of parts.
type content string

func (c *content) UnmarshalJSONFrom(dec *jsontext.Decoder) error {
	if dec.PeekKind() != '[' {
		return json.UnmarshalDecode(dec, (*string)(c))
	}
	var parts []struct {
		Text content `json:"text"`
	}
	err := json.UnmarshalDecode(dec, &parts)
	for _, part := range parts {
		*c += part.Text + "\n"
	}
	return err
}
