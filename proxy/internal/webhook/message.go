package webhook

import (
	"regexp"
	"strings"

	"scopegate/frames"
	"scopegate/pairing"
)

// message returns the event's payload, in a form that a chat's incoming webhook shows.
func message(n pairing.Notice) []byte {
	n.Text = inert(n.Text, n.LabelClaimed)
	off := frames.Bool(false)
	return frames.Encode(n).WithText("event", pairing.EventGuestChanged).With("mrkdwn", off).With("unfurl_links", off).With("unfurl_media", off)
}

// gap cannot be seen, and keeps a chat from reading what is around it as one word.
const gap = "\u200b"

var (
	// Slack has escapes for three characters. Chats that take its format read
	// Markdown whatever mrkdwn says, so its marks give way to look-alikes.
	marks = strings.NewReplacer("&", "&amp;", "<", "&lt;", ">", "&gt;", "://", ":"+gap+"//",
		"*", "∗", "`", "ˋ", "~", "∼", "|", "∣", "[", "［", "]", "］", "#", "＃", `\`, "＼")
	emphasis = regexp.MustCompile(`\b_+|_+\b`)
	mention  = regexp.MustCompile(`(?i)\B@|@(?:all|channel|everyone|here)`)
	// Chats make a link of whatever looks like a domain or an address.
	domains = strings.NewReplacer(".", gap+"."+gap, "@", gap+"@")
)

// inert returns text that a chat shows as it reads: it calls nobody and links nowhere.
// An address that the owner or the proxy vouches for stays whole.
func inert(text string, hasStrangersName bool) string {
	text = emphasis.ReplaceAllLiteralString(marks.Replace(text), "＿")
	if hasStrangersName {
		text = domains.Replace(text)
	}
	return mention.ReplaceAllStringFunc(text, func(m string) string { return "@" + gap + m[1:] })
}
