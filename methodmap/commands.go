package methodmap

import (
	"iter"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"scopegate/frames"
)

var (
	// harmlessCommands reach no further than the session that they are typed in.
	harmlessCommands = []string{
		"help", "commands", "status", "whoami", "id", "stop", "compact", "btw", "side", "steer", "tell",
		"think", "thinking", "t", "fast", "verbose", "v", "reasoning", "reason",
	}

	// guardedDirectives take effect anywhere in a message, not only at its start.
	guardedDirectives = []string{"exec", "elevated", "elev", "model", "queue", "trace"}

	// guardedCommands are the gateway's other commands. Some release matches some
	// of them by prefix, so that even /bash/bin/ls is not just a path.
	guardedCommands = []string{
		"acp", "activation", "agents", "allowlist", "approve", "bash", "config", "context", "crestodian", "dashboard",
		"debug", "diagnostics", "dock", "export", "focus", "goal", "kill", "learn", "login", "loop", "mcp", "model",
		"new", "openclaw", "plugin", "reset", "restart", "send", "session", "skill", "subagents", "tasks", "tools",
		"trajectory", "tts", "unfocus", "update", "usage",
	}

	rootDirectories = []string{"bin", "etc", "lib", "mnt", "opt", "proc", "sbin", "srv", "tmp", "usr", "var"}
)

// space is JavaScript's \s.
const space = `[\t-\r\p{Z}\x{FEFF}]`

var errCommand = forbidden(commandForbiddenCode,
	"the gateway would read a command in this message (a /word, or a ! at its start) that a collaborator may not use; "+
		"you can use /new, /help, /status, /stop, /think and the like, or put the word in `backticks` to send it as text")

// checkCommands refuses a message in which the gateway could find a command
// that is not harmless. Inline says that it looks for directives too.
func (c *Caller) checkCommands(m message, inline bool) error {
	if !strings.Contains(m.read, "/") && !strings.Contains(m.read, "!") {
		return nil
	}
	// In a chat, every release has a shell command that starts with !, as a Markdown
	// image does. But the known ones look for it only in a message that also holds
	// a /word, such as "/status". The agent method runs none.
	readings := c.readings(m)
	image := m.startsWithImage() && (!inline || c.release.Known && !slices.ContainsFunc(readings, reading.hasSlashWord))
	for _, r := range readings {
		if r.hasGuardedCommand(inline, image) {
			return errCommand
		}
	}
	return nil
}

func (m message) startsWithImage() bool { return strings.HasPrefix(frames.TrimSpace(m.written), "![") }

// checkThinking refuses an image beside the param "thinking", which the gateway
// may splice into the message as a /word.
func checkThinking(m message, params frames.Value) error {
	if m.startsWithImage() && params.Get("thinking").Text() != "" {
		return badParam("thinking", "cannot go with a message that starts with an image; put a word before the image")
	}
	return nil
}

// places yields the index of each b in text.
func places(text string, b byte) iter.Seq[int] {
	return func(yield func(int) bool) {
		for i := 0; ; i++ {
			n := strings.IndexByte(text[i:], b)
			if i += n; n < 0 || !yield(i) {
				return
			}
		}
	}
}

// startsWord reports whether text[i] is the first of the text, or follows a space.
func startsWord(text string, i int) bool {
	before, _ := utf8.DecodeLastRuneInString(text[:i])
	return i == 0 || frames.IsSpace(before)
}

func (r reading) hasSlashWord() bool {
	for i := range places(r.text, '/') {
		if !startsWord(r.text, i) {
			continue
		}
		if w := wordAfterSlash(r.text[i+1:]); w.name != "" && w.ends {
			return true
		}
	}
	return false
}

// A slashWord is what follows a slash.
type slashWord struct {
	name string // in lower case
	ends bool   // as a command's name does: at a space, a colon or the end
	path bool   // it goes on as a path does
}

func wordAfterSlash(s string) slashWord {
	rest := strings.TrimLeftFunc(s, func(r rune) bool {
		return 'a' <= r|0x20 && r|0x20 <= 'z' || '0' <= r && r <= '9' || r == '_' || r == '-'
	})
	w := slashWord{name: strings.ToLower(s[:len(s)-len(rest)]), ends: rest == ""}
	for _, r := range rest {
		w.ends, w.path = r == ':' || frames.IsSpace(r), r == '/' || r == '.'
		break
	}
	return w
}

func (w slashWord) in(names []string) bool { return w.ends && slices.Contains(names, w.name) }

// isCommand tells a command from a path or a stray slash. Skills and plugins add
// commands, so any plain word may be one, if the connected release reads it there.
func (w slashWord) isCommand(foreign bool) bool {
	if foreign {
		return w.in(guardedCommands)
	}
	return w.name != "" && !w.path && !slices.Contains(rootDirectories, w.name) ||
		slices.ContainsFunc(guardedCommands, func(name string) bool { return strings.HasPrefix(w.name, name) })
}

// hasGuardedCommand looks at each slash. The gateway cuts a harmless directive
// out of the text, which may leave what follows it at the start of the message
// or of a word; so after one, more positions count. Image says that a ! is no command.
func (r reading) hasGuardedCommand(inline, image bool) bool {
	var (
		afterHarmless bool // anywhere so far
		leading       bool // the message starts with a harmless command
	)
	if !image && strings.HasPrefix(r.text, "!") {
		return true
	}
	for i := range places(r.text, '/') {
		first := startsWord(r.text, i)
		if !first && !afterHarmless {
			continue
		}
		mayLead := i == 0 || leading && first
		switch w := wordAfterSlash(r.text[i+1:]); {
		case w.name == "":
		case w.in(harmlessCommands):
			afterHarmless, leading = true, leading || i == 0
		case mayLead && w.isCommand(r.foreign), leading && w.in(guardedCommands), inline && w.in(guardedDirectives):
			return true
		}
	}
	return leading && !image && r.hasBangWord()
}

// hasBangWord reports whether a word starts with a !.
func (r reading) hasBangWord() bool {
	for i := range places(r.text, '!') {
		if startsWord(r.text, i) {
			return true
		}
	}
	return false
}

var configWrite = regexp.MustCompile(`^(?i)/config` + space + `*:?` + space + `*(?:set|unset)(?:$|` + space + `)`)

// writesConfig reports whether a message is /config set or /config unset.
func (c *Caller) writesConfig(text, thinking string) bool {
	if !strings.Contains(text, "/") && !strings.Contains(thinking, "/") {
		return false
	}
	all := c.readings(messageOf(text))
	if thinking != "" { // which 2026.5 splices in
		all = append(all, c.readings(messageOf("/think "+thinking+" "+text))...)
	}
	return slices.ContainsFunc(all, func(r reading) bool { return configWrite.MatchString(r.text) })
}

// usableCommands keeps the commands that a confined caller may use.
func usableCommands(_ *Caller, commands frames.Value) frames.Value {
	return keep(commands, func(command frames.Value) bool {
		name := command.Get("name").Text()
		return slices.Contains(harmlessCommands, name) || name == "new" || name == "reset"
	})
}
