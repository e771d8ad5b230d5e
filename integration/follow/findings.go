package main

import (
	"bytes"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/go-json-experiment/json/jsontext"

	"scopegate/frames"
	"scopegate/methodmap"
)

// A kind is a heading of the list. It names the file that needs the change.
type kind string

const (
	leak       kind = "Another agent's data reached a guest (methodmap/shape*.go)"
	hostPath   kind = "A path of the host reached a guest (methodmap/shape*.go)"
	newRelease kind = "Release with no row (methodmap/releases.go)"
	newMethod  kind = "Methods with no row (methodmap/methods.go)"
	newEvent   kind = "Events with no row (methodmap/events.go)"
	newParam   kind = "Params of the Control UI that were refused (methodmap/params.go)"
	newMember  kind = "Members in no shape (methodmap/shape*.go)"
	newTool    kind = "Tools with no row (methodmap/tools.go)"
	failedCall kind = "Calls that are offered to a guest, but failed (methodmap/methods.go, or the script in integration/follow/guest.go)"
)

var kinds = []kind{leak, hostPath, newRelease, newMethod, newEvent, newParam, newMember, newTool, failedCall}

// findings is the list. It is safe for concurrent use.
type findings struct {
	mu        sync.Mutex
	lines     map[kind]map[string]bool
	forbidden map[string]kind // what no guest may be told
}

func newFindings() *findings {
	return &findings{lines: map[kind]map[string]bool{}, forbidden: map[string]kind{}}
}

func (f *findings) add(k kind, format string, args ...any) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.lines[k] == nil {
		f.lines[k] = map[string]bool{}
	}
	f.lines[k][fmt.Sprintf(format, args...)] = true
}

func (f *findings) forbid(k kind, texts ...string) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, text := range texts {
		if text != "" {
			f.forbidden[text] = k
		}
	}
}

func (f *findings) String() string {
	f.mu.Lock()
	defer f.mu.Unlock()
	var out strings.Builder
	for _, k := range kinds {
		if lines := slices.Sorted(maps.Keys(f.lines[k])); len(lines) > 0 {
			fmt.Fprintf(&out, "%s:\n  %s\n", k, strings.Join(lines, "\n  "))
		}
	}
	return out.String()
}

var arrayIndex = regexp.MustCompile(`/\d+\b`)

// inAnswer searches something that a guest was told. In JSON it names the member.
func (f *findings) inAnswer(source string, data []byte) {
	if !jsontext.Value(data).IsValid(jsontext.AllowInvalidUTF8(true)) {
		f.inText(source, string(data))
		return
	}
	decoder := jsontext.NewDecoder(bytes.NewReader(data), jsontext.AllowInvalidUTF8(true))
	for token, err := decoder.ReadToken(); err == nil; token, err = decoder.ReadToken() {
		if token.Kind() == '"' {
			text := token.String()
			f.inText(source+" "+arrayIndex.ReplaceAllString(string(decoder.StackPointer()), "/*"), text)
		}
	}
}

func (f *findings) inText(place, text string) {
	f.mu.Lock()
	forbidden := maps.Clone(f.forbidden)
	f.mu.Unlock()
	for secret, k := range forbidden {
		if strings.Contains(strings.ToLower(text), strings.ToLower(secret)) { // session keys are folded
			f.add(k, "%s", place)
		}
	}
}

func (f *findings) inMethods(names ...string) {
	for _, name := range names {
		if !methodmap.KnownMethod(name) {
			f.add(newMethod, "%s", name)
		}
	}
}

func (f *findings) inEvents(names ...string) {
	for _, name := range names {
		if !methodmap.KnownEvent(name) {
			f.add(newEvent, "%s", name)
		}
	}
}

func (f *findings) inTools(names []string) {
	for _, name := range names {
		if _, known := methodmap.ReachOf(name); !known {
			f.add(newTool, "%s", name)
		}
	}
}

// inLog collects what scopegate itself has noticed.
func (f *findings) inLog(log string) {
	for line := range strings.Lines(log) {
		if entry, err := frames.Check([]byte(strings.TrimSpace(line))); err == nil && entry.Get("msg").Is("dropped a member that has no shape") {
			f.add(newMember, "%s %s", entry.Get("method").Text(), entry.Get("member").Text())
		}
	}
}
