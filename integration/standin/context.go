package standin

import (
	"regexp"
	"slices"
	"strings"
)

const workContextHeading = "\n\nWorking context captured at send time:\n"

// withWorkContext returns the message of a chat.send as the model gets it.
func withWorkContext(p params) (string, *refusal) {
	text := p.text("message")
	if !p.has("workContext") {
		return text, nil
	}
	bare := strings.ToLower(strings.TrimRight(trim(text), ".!?"))
	if strings.HasPrefix(bare, "/") || strings.HasPrefix(trim(text), "!") || slices.Contains([]string{"stop", "please stop", "停止"}, bare) {
		return "", invalid("Working context is only supported for ordinary chat messages.")
	}
	return text + workContextHeading + string(encode(p["workContext"])), nil
}

var contextPattern = regexp.MustCompile("(?:" + workContextHeading + ".*|\n\n.+(?:⟦openclaw:ctx⟧|\\(untrusted metadata\\):)\n```json\n.*\n ?```)$")

// cutContext separates what history shows of a message from what only the model gets.
func cutContext(message string) (shown, context string) {
	context = contextPattern.FindString(message)
	return strings.TrimSuffix(message, context), context
}
