package standin

import (
	"fmt"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// An object is a JSON object that the gateway sends but never computes with.
type object = map[string]any

// likeJavaScript lets the last of two equal keys win, and half a surrogate pair pass.
var likeJavaScript = json.JoinOptions(
	jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true), json.Deterministic(true))

func decode(text []byte, into any) error { return json.Unmarshal(text, into, likeJavaScript) }

func encode(value any) []byte {
	text, err := json.Marshal(value, likeJavaScript)
	if err != nil {
		panic(fmt.Sprintf("standin: %T is not JSON: %v", value, err))
	}
	return text
}

type response struct {
	Type    string   `json:"type"`
	ID      string   `json:"id"`
	OK      bool     `json:"ok"`
	Payload any      `json:"payload,omitzero"`
	Error   *refusal `json:"error,omitzero"`
}

type event struct {
	Type    string `json:"type"`
	Event   string `json:"event"`
	Payload any    `json:"payload"`
}

// A refusal is the error of a response.
type refusal struct {
	Code    string `json:"code"`
	Message string `json:"message"`
	Details object `json:"details,omitzero"`
}

func invalid(format string, args ...any) *refusal {
	return &refusal{Code: "INVALID_REQUEST", Message: fmt.Sprintf(format, args...)}
}

func unavailable(message string) *refusal { return &refusal{Code: "UNAVAILABLE", Message: message} }

func missingScope(scope string) *refusal {
	return &refusal{"FORBIDDEN", "missing scope: " + scope, object{
		"code": "MISSING_SCOPE", "missingScope": scope, "requiredScopes": []string{scope},
	}}
}

func (r *refusal) with(details object) *refusal {
	r.Details = details
	return r
}

// params are the members of a JSON object. One that is missing, or is of
// another type than asked for, reads as the zero value.
type params map[string]jsontext.Value

func member[T any](p params, name string) (value T) {
	if text, ok := p[name]; ok {
		_ = decode(text, &value)
	}
	return value
}

func (p params) has(name string) bool      { return p[name] != nil }
func (p params) text(name string) string   { return member[string](p, name) }
func (p params) number(name string) int    { return max(0, member[int](p, name)) }
func (p params) flag(name string) bool     { return member[bool](p, name) }
func (p params) list(name string) []string { return member[[]string](p, name) }
func (p params) nested(name string) params { return member[params](p, name) }

// page cuts out the rows that offset and limit ask for. The offset of the next
// page is nil on the last one.
func page[T any](rows []T, offset, limit int) (cut []T, next *int) {
	rows = rows[min(offset, len(rows)):]
	if len(rows) <= limit {
		return rows, nil
	}
	return rows[:limit], new(offset + limit)
}
