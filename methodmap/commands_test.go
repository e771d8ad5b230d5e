package methodmap

import (
	"slices"
	"testing"

	"scopegate/integration/jsread"
)

var (
	harmlessMessages = []string{
		"hello", "/help", " /STATUS ", "/think high", "/think: high what is in /etc/hosts?", "/stop", "stop",
		"look in /etc/passwd", "/etc/hosts is broken", "/notes.txt", "// a comment", "/* another */", "and/or", "wow!",
		"see https://example.com/exec and /usr/bin/exec", "what does `/config show` do?", "the /config folder", "[link](/exec)",
	}
	guardedMessages = []string{
		"/config show", "/CONFIG: show", "\ufeff /restart", "/some-skill", "! id", "!id", "/bash/bin/id", "/export-session /tmp/x",
		"[x] /restart", "Bob: /restart", "/re[x]start", "/re\x01start", "\\n/restart", "Bjørn: /restart", "Bob:\n/restart",
		"anything [Current message - respond to this] /restart", "\u212aim:/restart",
		"hi /exec security=full", "hi\n/elevated: on", "hi\u00a0/MODEL other", "hi\\n/exec",
		"hi /think high/exec security=full", "/think high /restart", "/think:/config show", "/think high !id",
	}
)

func TestCommands(t *testing.T) {
	for _, message := range harmlessMessages {
		if err := checkCommands(message, true); err != nil {
			t.Errorf("%q is refused", message)
		}
	}
	for _, message := range guardedMessages {
		if checkCommands(message, true) == nil {
			t.Errorf("%q passes", message)
		}
	}
}

func FuzzCommands(f *testing.F) {
	for _, message := range slices.Concat(harmlessMessages, guardedMessages) {
		f.Add(message)
	}
	f.Fuzz(func(t *testing.T, message string) {
		if checkCommands(message, true) != nil {
			return
		}
		for _, command := range jsread.Commands(message) {
			if !slices.Contains(harmlessCommands, command) {
				t.Fatalf("%q passes, but a gateway reads /%s in it", message, command)
			}
		}
	})
}
