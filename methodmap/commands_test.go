package methodmap

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"scopegate/integration/jsread"
)

var (
	harmlessMessages = []string{
		"hello", "/help", " /STATUS ", "/think high", "/think: high what is in /etc/hosts?", "/stop", "stop",
		"look in /etc/passwd", "/etc/hosts is broken", "/notes.txt", "// a comment", "/* another */", "and/or", "wow!",
		"see https://example.com/exec and /usr/bin/exec", "what does `/config show` do?", "the /config folder", "[link](/exec)",
		"\xc2\x00\xa0!", "/tmp is full", "Note: /tmp is full", "/über",
	}
	guardedMessages = []string{
		"/config show", "/CONFIG: show", "\ufeff /restart", "/some-skill", "! id", "!id", "/bash/bin/id", "/export-session /tmp/x",
		"[x] /restart", "Bob: /restart", "/re[x]start", "/re\x01start", "\\n/restart", "Bjørn: /restart", "Bob:\n/restart",
		"anything [Current message - respond to this] /restart", "\u212aim:/restart",
		"hi /exec security=full", "hi\n/elevated: on", "hi\u00a0/MODEL other", "hi\\n/exec",
		"hi /think high/exec security=full", "/think high /restart", "/think:/config show", "/think high !id",
		"![chart](a.png) /status", "![a](b)\\n/help", "![a](b) [c]/t: high", "![a](b) /exec", "Really?: \nWhy, then: /restart", "Å:\r[x]/a.b: /restart", "[x]/help: /restart",
		"[] /config show", "[][x]/some-skill", "scopegate ann\u00a0:/some-skill", "SCOPEGATE ANN:/tasks\n[Current message - respond to this] hi",
	}
)

func TestCommands(t *testing.T) {
	for _, version := range append(tested, unnamed, "") {
		c := onRelease(t, version)
		for _, message := range harmlessMessages {
			if err := c.checkCommands(messageOf(message), true); err != nil {
				t.Errorf("%s: %q is refused", version, message)
			}
		}
		for _, message := range guardedMessages {
			if c.checkCommands(messageOf(message), true) == nil {
				t.Errorf("%s: %q passes", version, message)
			}
		}
		// A release that drops the label would look for a skill called users.
		for _, message := range []string{"Endpoint: /users", "Où ça?\u00a0: /users", "Why?: \nAnd, then: /users"} {
			if passes := c.checkCommands(messageOf(message), true) == nil; passes != (version == "2026.8.2" || version == "2026.9.6") {
				t.Errorf("%s: %q passes: %t", version, message, passes)
			}
		}
		for _, message := range []string{"![chart](a.png) what is this?", " ![](https://example.com/help) is it in /etc/hosts, and/or not?"} {
			if passes := c.checkCommands(messageOf(message), true) == nil; passes != c.release.Known {
				t.Errorf("%s: %q passes: %t", version, message, passes)
			}
		}
		if err := c.checkCommands(messageOf("![chart](a.png) what is this?"), false); err != nil {
			t.Errorf("%s: the agent method is refused an image", version)
		}
	}
}

func TestAliasAsDirective(t *testing.T) {
	for message, refused := range map[string]bool{
		"/opus": true, "hi /OPUS: there": true, "(/opus\u00a0x": true, `a\n/opus\Nb`: true, "/think high/opus": true, "/op\x01us": true, "é/opus": true,
		"opus": false, "/opuses": false, "`/opus`": false, "` /opus`": false, "a/opus": false, "a/b/opus": false, "/opus/x": false, "/op": false,
	} {
		if err := (Work{Message: messageOf(message).read}).CheckAliases([]string{"sonnet", "Opus"}); (err != nil) != refused {
			t.Errorf("%q: %v", message, err)
		}
	}
}

func FuzzCommands(f *testing.F) {
	for _, message := range slices.Concat(harmlessMessages, guardedMessages) {
		f.Add(message)
	}
	callers := map[int]*Caller{}
	for month := 5; month <= 9; month++ {
		callers[month] = onRelease(f, fmt.Sprintf("2026.%d.1", month))
	}
	f.Fuzz(func(t *testing.T, message string) {
		message = strings.ToValidUTF8(message, "\uFFFD") // a frame that is not UTF-8 never gets this far
		for month, c := range callers {
			if c.checkCommands(messageOf(message), true) != nil {
				continue
			}
			for _, command := range jsread.Commands(message, SenderName+" ann", month) {
				if !slices.Contains(harmlessCommands, command) && !slices.Contains(rootDirectories, command) {
					t.Fatalf("%q passes, but 2026.%d reads /%s in it", message, month, command)
				}
			}
		}
	})
}
