package openclaw

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"regexp"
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

var markPattern = regexp.MustCompile(`MARK-[\w-]+`)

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

	if !streamEcho(w, r, req.lastMark()) {
		m.mu.Lock()
		m.runs[index].Cancelled = true
		m.mu.Unlock()
	}
}

// streamEcho reports whether the gateway stayed for the whole answer.
func streamEcho(w http.ResponseWriter, r *http.Request, mark string) bool {
	w.Header().Set("Content-Type", "text/event-stream")
	send := func(text, finishReason string) {
		fmt.Fprintf(w, `data: {"id":"echo","object":"chat.completion.chunk","model":"echo",`+
			`"choices":[{"index":0,"delta":{"role":"assistant","content":%q},"finish_reason":%s}]}`+"\n\n", text, finishReason)
		_ = http.NewResponseController(w).Flush() // a hang-up shows in the context
	}
	send("echo", "null")
	send(" "+mark, "null")
	if strings.HasPrefix(mark, "MARK-slow") {
		for i := range slowWords {
			select {
			case <-time.After(slowPace):
				send(fmt.Sprint(" word", i), "null")
			case <-r.Context().Done():
				return false
			}
		}
	}
	send("", `"stop"`)
	fmt.Fprint(w, "data: [DONE]\n\n")
	return true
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

func (req completionRequest) lastMark() string {
	for _, message := range slices.Backward(req.Messages) {
		marks := markPattern.FindAllString(string(message.Content), -1)
		if message.Role == "user" && len(marks) > 0 {
			return marks[len(marks)-1]
		}
	}
	return "ok"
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
