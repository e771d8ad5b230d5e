package methodmap

import (
	"slices"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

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

	// From 2026.8 on, the gateway skips leading brackets, and then the sender's own name with a colon.
	body := afterEnvelope(text)
	sender, afterSender, _ := strings.Cut(body, ":")
	if strings.Contains(sender, "\n") {
		afterSender = ""
	}
	sender = frames.TrimSpace(sender)
	ownName := c.Passthrough || frames.HasPrefixFold(sender, SenderName) || frames.HasPrefixFold(sender, "gateway-client")

	// Before that it drops every group, and a label on each line. What counts as a
	// label changed within those releases, so each of them gets both readings.
	current := afterMarker(text)
	ungrouped, keepsLabels := withoutGroups(current), !c.release.dropsLabels

	all := []reading{{text: text}}
	for _, r := range []reading{
		{text, false}, {body, false}, {afterSender, !ownName},
		{withoutNames(ungrouped), keepsLabels}, {withoutLabels(ungrouped, ungrouped == current), keepsLabels},
	} {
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

// afterMarker drops what a channel would have put before the message.
func afterMarker(text string) string {
	if _, after, found := strings.Cut(text, "[Current message - respond to this]"); found {
		return frames.TrimSpace(after)
	}
	return text
}

// withoutGroups drops each [group], wherever it stands.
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

// lineEnds are the characters after which JavaScript's ^ matches.
const lineEnds = "\n\r\u2028\u2029"

// withoutNames drops "Name:" from each line as 2026.5 does, to which a name is plain ASCII.
func withoutNames(text string) string {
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

// withoutLabels drops "any text: " from each line as 2026.6 and 2026.7 do. If no
// group was dropped before, they spare a line that starts with a slash.
func withoutLabels(text string, spareSlash bool) string {
	var out strings.Builder
	for text != "" {
		kept := text
		if rest, found := cutLabel(text); found && (!spareSlash || text[0] != '/') {
			kept = rest
			if last, _ := utf8.DecodeLastRuneInString(text[:len(text)-len(rest)]); strings.ContainsRune(lineEnds, last) {
				text = rest // which starts a line, and may have a label too
				continue
			}
		}
		line := strings.IndexAny(kept, lineEnds)
		if line < 0 {
			return out.String() + kept
		}
		_, width := utf8.DecodeRuneInString(kept[line:])
		out.WriteString(kept[:line+width])
		text = kept[line+width:]
	}
	return out.String()
}

// longestLineLabel is in UTF-16 units, as JavaScript counts.
const longestLineLabel = 120

// cutLabel returns what follows a label, its colon and the space after that.
func cutLabel(line string) (rest string, found bool) {
	label, length := strings.TrimLeft(line, " \t"), 0
	for i, r := range label {
		if r == ':' {
			rest = strings.TrimLeftFunc(label[i+1:], frames.IsSpace)
			return rest, line[0] != ':' && len(rest) < len(label[i+1:])
		}
		if length += utf16.RuneLen(r); r == '\n' || length > longestLineLabel {
			break
		}
	}
	return "", false
}
