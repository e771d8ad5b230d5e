package standin

import (
	"regexp"
	"slices"
	"strings"
)

var (
	commandNames = strings.Fields(`help commands status whoami stop think verbose reasoning model compact
		new reset config exec elevated bash restart export-session`)

	controlCharacters = regexp.MustCompile(`[\x00-\x08\x0b\x0c\x0e-\x1f\x7f]`)
	// Bracketed groups in front of a command are taken for a channel's envelope.
	commandPattern = regexp.MustCompile(`^(?:\[[^\]]*\]\s*)*/([a-z-]+)(?:[:\s]\s*(\S*)|$)`)
)

func commandList() object {
	var commands []object
	for _, name := range commandNames {
		commands = append(commands, object{"name": name, "nativeName": name, "textAliases": []string{"/" + name}, "source": "native", "scope": "both"})
	}
	return object{"commands": commands}
}

// command carries out a chat command and returns its reply.
func (g *Gateway) command(from *conn, s *session, text string) (reply string, isCommand bool) {
	match := commandPattern.FindStringSubmatch(fold(controlCharacters.ReplaceAllString(text, "")))
	if match == nil || !slices.Contains(commandNames, match[1]) {
		return "", false
	}
	name, argument := match[1], match[2]
	switch name {
	case "help", "commands":
		return "Help\n/" + strings.Join(commandNames, " /"), true
	case "status":
		return "OpenClaw " + g.options.Release + "\nSession: " + s.Key, true
	case "stop":
		g.abort(func(r *run) bool { return r.session == s })
		return "Agent was aborted.", true
	case "new", "reset":
		if !from.isAdmin() {
			return "You are not authorized to reset this session. Gateway resets require operator.admin.", true
		}
		g.reset(s)
		return "Session reset.", true
	case "config":
		if argument != "set" && argument != "unset" {
			return "Config (raw):\n" + string(encode(redact(g.config.Load().parsed))), true
		}
		if !from.isAdmin() {
			return "/config set|unset requires operator.admin for gateway clients.", true
		}
	}
	return "/" + name + " done.", true
}
