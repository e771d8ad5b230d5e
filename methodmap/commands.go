package methodmap

import (
	"regexp"
	"slices"
	"strings"

	"golang.org/x/text/unicode/norm"

	"scopegate/frames"
)

// harmlessCommands reach no further than the session that they are typed in.
var harmlessCommands = []string{
	"help", "commands", "status", "whoami", "id", "stop", "compact", "btw", "side", "steer", "tell",
	"think", "thinking", "t", "fast", "verbose", "v", "reasoning", "reason",
}

// guardedDirectives take effect anywhere in a message, not only at its start.
var guardedDirectives = []string{"exec", "elevated", "elev", "model", "queue", "trace"}

// greedyCommands are matched by prefix in some release, so that a path such as
// /bash/bin/ls is not just a path.
var greedyCommands = []string{
	"acp", "activation", "agents", "allowlist", "approve", "bash", "config", "crestodian", "debug", "diagnostics",
	"dock", "export", "focus", "kill", "learn", "login", "loop", "mcp", "model", "openclaw", "plugin", "restart",
	"send", "session", "skill", "subagents", "trajectory", "tts", "unfocus", "update", "usage",
}

// space is JavaScript's \s.
const space = `[\t-\r\p{Z}\x{FEFF}]`

const currentMessage = "[Current message - respond to this]"

// What gateways remove from a message before they look for a command in it.
var (
	anyBrackets     = regexp.MustCompile(`\[[^\]]+\]` + space + `*`)
	leadingBrackets = regexp.MustCompile(`^(?:[ \t]*\[[^\]\n]+\][ \t]*)+`)
	plainSenders    = regexp.MustCompile(`(^|[\n\r\x{2028}\x{2029}])[A-Za-z0-9+()\-_. \t]+:`)
	leadingSender   = regexp.MustCompile(`^[ \t]*[^\n:]{1,120}:` + space + `+`)
)

// readings returns the texts in which some release looks for commands, given a
// message. The first is the message as it was meant.
func readings(message string) []string {
	text := strings.Map(func(r rune) rune {
		if r == 0x7f || r < ' ' && r != '\t' && r != '\n' && r != '\r' {
			return -1
		}
		return r
	}, norm.NFC.String(message))
	trimmed := strings.TrimFunc(text, frames.IsSpace)

	// 2026.5 drops all up to a marker, brackets anywhere, and "Name:" on each line.
	old := text
	if _, after, found := strings.Cut(text, currentMessage); found {
		old = after
	}
	old = plainSenders.ReplaceAllString(anyBrackets.ReplaceAllString(strings.TrimLeftFunc(old, frames.IsSpace), ""), "$1")

	// 2026.9 drops leading brackets and, in some places, any sender after them.
	bare := leadingBrackets.ReplaceAllString(trimmed, "")

	all := []string{trimmed}
	for _, reading := range []string{trimmed, old, bare, leadingSender.ReplaceAllString(bare, "")} {
		reading = strings.TrimFunc(strings.ReplaceAll(reading, `\n`, " "), frames.IsSpace)
		if !slices.Contains(all, reading) {
			all = append(all, reading)
		}
	}
	return all
}

// commandAt returns the lower-case word after the slash that starts s.
func commandAt(s string) string {
	const longest = 80
	s = s[1:min(len(s), longest)]
	if end := strings.IndexFunc(s, func(r rune) bool { return r == ':' || frames.IsSpace(r) }); end >= 0 {
		s = s[:end]
	}
	return strings.ToLower(s)
}

// isCommand tells a command from a path or a stray slash. Skills and plugins
// add commands, so any plain word may be one.
func isCommand(word string) bool {
	if slices.ContainsFunc(greedyCommands, func(name string) bool { return strings.HasPrefix(word, name) }) {
		return true
	}
	return word != "" && word[0] != '*' && !strings.ContainsAny(word, "/.")
}

var errCommand = forbidden(commandForbiddenCode,
	"the gateway would read a command in this message that a collaborator may not use; "+
		"you can use /new, /help, /status, /stop, /think and the like, or put the word in `backticks` to send it as text")

// checkCommands refuses a message in which the gateway could find a command
// that is not harmless. Inline says that it looks for directives too.
func checkCommands(message string, inline bool) error {
	if !strings.ContainsAny(message, "/!") {
		return nil
	}
	for _, text := range readings(message) {
		if strings.HasPrefix(text, "!") || hasGuardedCommand(text, inline) {
			return errCommand
		}
	}
	return nil
}

// hasGuardedCommand looks at each slash in one reading. The gateway cuts a
// harmless directive out of the text, which may leave what follows it at the
// start of the message or of a word; so after one, more positions count.
func hasGuardedCommand(text string, inline bool) bool {
	var (
		afterHarmless bool // anywhere so far
		leading       bool // the message starts with a harmless command
		previous      = ' '
	)
	for i, r := range text {
		startsWord := frames.IsSpace(previous)
		if previous = r; r != '/' && r != '!' {
			continue
		}
		if r == '!' {
			if leading && startsWord {
				return true
			}
			continue
		}
		word := commandAt(text[i:])
		switch {
		case slices.Contains(harmlessCommands, word):
			afterHarmless, leading = afterHarmless || startsWord, leading || i == 0
		case (i == 0 || leading && startsWord) && isCommand(word):
			return true
		case leading && slices.Contains(greedyCommands, word):
			return true
		case inline && (startsWord || afterHarmless) && slices.Contains(guardedDirectives, word):
			return true
		}
	}
	return false
}

var configWrite = regexp.MustCompile(`^(?i)/config` + space + `*:?` + space + `*(?:set|unset)(?:$|` + space + `)`)

// writesConfig reports whether a message is /config set or /config unset.
func writesConfig(message, thinking string) bool {
	if !strings.Contains(message, "/") && !strings.Contains(thinking, "/") {
		return false
	}
	all := readings(message)
	if thinking != "" {
		all = append(all, readings("/think "+thinking+" "+message)...)
	}
	return slices.ContainsFunc(all, configWrite.MatchString)
}

// usableCommands keeps the commands that a confined caller may use.
func usableCommands(commands frames.Value) frames.Value {
	return commands.MapElements(func(command frames.Value) frames.Value {
		if name := command.Get("name").Text(); slices.Contains(harmlessCommands, name) || name == "new" || name == "reset" {
			return command
		}
		return nil
	})
}
