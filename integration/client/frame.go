package client

import (
	"fmt"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// Params are the params of a request, for callers with no type of their own.
type Params = map[string]any

// JavaScript writes half a surrogate pair as it is, so both directions allow it.
var lenient = jsontext.AllowInvalidUTF8(true)

// A Frame is one message from the server. If it is not a JSON object, only Raw
// is set.
type Frame struct {
	Raw []byte `json:"-"` // exactly as received

	Type    string         `json:"type"` // "res" or "event"
	ID      string         `json:"id"`
	OK      bool           `json:"ok"`
	Error   *Error         `json:"error"`
	Event   string         `json:"event"`
	Seq     int            `json:"seq"` // 0 if there is none
	Payload jsontext.Value `json:"payload"`
}

// An Error is a server's refusal of a request.
type Error struct {
	Code    string       `json:"code"`
	Message string       `json:"message"`
	Details ErrorDetails `json:"details"`
}

// ErrorDetails is the machine-readable part of an [Error].
type ErrorDetails struct {
	Code           string   `json:"code"`
	MissingScope   string   `json:"missingScope"`
	RequiredScopes []string `json:"requiredScopes"`
	RequestID      string   `json:"requestId"` // of a pending pairing request
}

func (e *Error) Error() string {
	if e.Details.Code == "" {
		return e.Code + ": " + e.Message
	}
	return fmt.Sprintf("%s (%s): %s", e.Code, e.Details.Code, e.Message)
}

func parseFrame(data []byte) Frame {
	var f Frame
	if err := json.Unmarshal(data, &f, lenient); err != nil && f.Type == "" {
		f = Frame{}
	}
	f.Raw = data
	return f
}

// Decode stores the payload in v. If the frame is a refusal, it returns that
// [*Error] instead.
func (f Frame) Decode(v any) error {
	if f.Error != nil {
		return f.Error
	}
	return json.Unmarshal(f.Payload, v, lenient)
}

// String returns the whole frame, since tests search it.
func (f Frame) String() string { return string(f.Raw) }

// AnswerTo matches the answers to the request with this id.
func AnswerTo(id string) func(Frame) bool {
	return func(f Frame) bool { return f.Type == "res" && f.ID == id }
}

// Event matches the events of this name.
func Event(name string) func(Frame) bool {
	return func(f Frame) bool { return f.Type == "event" && f.Event == name }
}

// Request builds a request frame. Nil params are sent as an empty object.
func Request(id, method string, params any) ([]byte, error) {
	if params == nil {
		params = Params{}
	}
	return json.Marshal(struct {
		Type   string `json:"type"`
		ID     string `json:"id"`
		Method string `json:"method"`
		Params any    `json:"params"`
	}{"req", id, method, params}, lenient, json.Deterministic(true))
}
