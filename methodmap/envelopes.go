package methodmap

import (
	"regexp"
	"strings"

	"scopegate/frames"
)

// unseen is a zero-width space. It keeps the gateway from matching words that a reader sees unchanged.
const unseen = "\u200b"

var channelName = regexp.MustCompile(`^(?:WebChat|WhatsApp|Telegram|Signal|Slack|Discord|Google Chat|iMessage|Teams|Matrix|Zalo|BlueBubbles) `)

// isEnvelope reports whether a chat channel might start a message with these words in brackets:
// its name, or what is laid out like "2027-03-31 18:". They may be megabytes of JSON, too many for a regexp.
func isEnvelope(words string) bool {
	for colon := range places(words, ':') {
		if colon >= len("2027-03-31 18") && words[colon-9] == '-' && words[colon-6] == '-' {
			return true
		}
	}
	return channelName.MatchString(words)
}

// withoutEnvelopes keeps in history the brackets that the gateway takes for a channel's, and
// would show to the model alone: such a start of the message, and a line with a message's id.
// A pasted line of a log starts like that too, so nothing visible is changed.
func withoutEnvelopes(text string) string {
	var out strings.Builder
	copied, start := 0, len(text)-len(strings.TrimLeftFunc(text, frames.IsSpace))
	for bracket := range places(text, '[') {
		inside := text[bracket+1:]
		hidden := frames.HasPrefixFold(inside, "message_id:")
		if bracket == start && !hidden {
			words, _, closed := strings.Cut(inside, "]")
			hidden = closed && isEnvelope(words)
		}
		if hidden {
			out.WriteString(text[copied:bracket])
			out.WriteString(unseen)
			copied = bracket
		}
	}
	if out.Len() == 0 {
		return text
	}
	out.WriteString(text[copied:])
	return out.String()
}
