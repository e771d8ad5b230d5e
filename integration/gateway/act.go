package gateway

import (
	"encoding/hex"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
)

// What the model reports for each reply, and what the gateway makes of it.
const (
	InputTokens  = 1000
	OutputTokens = 100
	ReplyUSD     = 0.02
)

// ToolPause lies between an act's text and its tool call, so that the gateway
// passes the text on first.
const ToolPause = time.Second

// An Act is what the model does in place of an echo. A user asks for it by
// writing its [Act.String] in a message.
type Act struct {
	// Say is text to reply with. With Tool, it comes before the call.
	Say string `json:"say,omitzero"`
	// Tool is called with Args, whether or not it is on offer. The model then
	// replies "result " and the text of the tool's result, or "result no tools"
	// to a request that offers none at all, such as one for a title.
	Tool string         `json:"name,omitzero"`
	Args map[string]any `json:"args,omitzero"`
	// WaitMs delays each of the model's answers.
	WaitMs int `json:"wait,omitzero"`
	// Fail is an HTTP status to answer the gateway with.
	Fail int `json:"fail,omitzero"`
	// CutOff has the reply end at the model's limit on its output.
	CutOff bool `json:"cutOff,omitzero"`
}

// String returns the word that asks for the act.
func (a Act) String() string {
	text, err := json.Marshal(a, json.Deterministic(true))
	if err != nil {
		panic(fmt.Sprintf("gateway: the arguments of %s are not JSON: %v", a.Tool, err))
	}
	return "ACT-" + hex.EncodeToString(text)
}

// CallTool returns the word that makes the model call a tool.
func CallTool(name string, args map[string]any) string {
	return Act{Tool: name, Args: args}.String()
}

// Wait is WaitMs as a duration.
func (a Act) Wait() time.Duration { return time.Duration(a.WaitMs) * time.Millisecond }

// Slow reports whether the act is the echo of a slow mark, which goes on for a minute.
func (a Act) Slow() bool { return strings.HasPrefix(a.Say, "echo MARK-slow") }

// Words cuts a text into the pieces in which the model streams it.
func Words(text string) []string { return wordPattern.FindAllString(text, -1) }

var (
	wordPattern = regexp.MustCompile(` *[^ ]+| +`)
	cuePattern  = regexp.MustCompile(`MARK-[\w-]+|ACT-[0-9a-f]+`)
)

// Cue returns what the model does about a user's messages, oldest first, and the
// index of the one that asks for it. The last mark or act decides.
func Cue(messages []string) (act Act, index int) {
	for i, message := range slices.Backward(messages) {
		for _, word := range slices.Backward(cuePattern.FindAllString(message, -1)) {
			digits, isAct := strings.CutPrefix(word, "ACT-")
			if !isAct {
				return Act{Say: "echo " + word}, i
			}
			var act Act
			if text, err := hex.DecodeString(digits); err == nil && json.Unmarshal(text, &act) == nil {
				return act, i
			}
		}
	}
	return Act{Say: "echo ok"}, 0
}
