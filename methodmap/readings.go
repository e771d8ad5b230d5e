package methodmap

import (
	"slices"
	"strings"

	"golang.org/x/text/unicode/norm"

	"scopegate/frames"
)

// SenderName starts the name under which scopegate connects for a caller.
const SenderName = "scopegate"

// A reading is a message as a gateway sees it when it looks for a command.
type reading struct {
	text string
	// foreign says that only another release than the connected one reads it so.
	foreign bool
}

// readings returns every way in which some release reads a message.
func (c *Caller) readings(message string) []reading {
	text := frames.TrimSpace(withoutControls(message))

	// 2026.9 skips leading brackets, and then the sender's own name with a colon.
	body := afterEnvelope(text)
	sender, afterSender, _ := strings.Cut(body, ":")
	if strings.Contains(sender, "\n") {
		afterSender = ""
	}
	sender = frames.TrimSpace(sender)
	ownName := c.Passthrough || frames.HasPrefixFold(sender, SenderName) || frames.HasPrefixFold(sender, "gateway-client")

	all := []reading{{text: text}}
	for _, r := range []reading{{text, false}, {body, false}, {afterSender, !ownName}, {withoutStructure(text), !c.legacy}} {
		r.text = frames.TrimSpace(strings.ReplaceAll(r.text, `\n`, " "))
		if r.text != "" && !slices.Contains(all, r) && !slices.Contains(all, reading{text: r.text}) {
			all = append(all, r)
		}
	}
	return all
}

// withoutControls is what the gateway makes of a message before it reads it.
func withoutControls(message string) string {
	return strings.Map(func(r rune) rune {
		if r == 0x7f || r < ' ' && r != '\t' && r != '\n' && r != '\r' {
			return -1
		}
		return r
	}, norm.NFC.String(message))
}

// afterEnvelope skips the [groups] at the start of the first line.
func afterEnvelope(text string) string {
	for strings.HasPrefix(text, "[") {
		end := strings.IndexAny(text, "]\n")
		if end < 0 || text[end] != ']' {
			break
		}
		text = strings.TrimLeft(text[end+1:], " \t")
	}
	return text
}

// withoutStructure is how 2026.5 reads a message: without all up to a marker,
// without any [group] wherever it stands, and without "Name:" on each line.
func withoutStructure(text string) string {
	if _, after, found := strings.Cut(text, "[Current message - respond to this]"); found {
		text = frames.TrimSpace(after)
	}
	return withoutNames(withoutGroups(text))
}

func withoutGroups(text string) string {
	var out strings.Builder
	for {
		before, rest, _ := strings.Cut(text, "[")
		inside, after, closed := strings.Cut(rest, "]")
		if !closed {
			return out.String() + text
		}
		if out.WriteString(before); inside == "" {
			out.WriteString("[]")
			text = after
		} else {
			text = strings.TrimLeftFunc(after, frames.IsSpace)
		}
	}
}

func withoutNames(text string) string {
	const lineEnds = "\n\r\u2028\u2029"
	var out strings.Builder
	for text != "" {
		rest := strings.TrimLeft(text, "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+()-_. \t")
		if len(rest) < len(text) && strings.HasPrefix(rest, ":") {
			text = rest[1:]
		}
		line := strings.IndexFunc(text, func(r rune) bool { return strings.ContainsRune(lineEnds, r) })
		if line < 0 {
			break
		}
		next := strings.TrimLeft(text[line:], lineEnds)
		out.WriteString(text[:len(text)-len(next)])
		text = next
	}
	return out.String() + text
}
