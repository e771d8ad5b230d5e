package methodmap

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"scopegate/integration/golden"
)

const referenceHead = `# Methods, events and routes

<!-- Generated from the tables in methodmap/ by UPDATE_DOCS=1 go test -run Reference ./methodmap -->

What each call to an OpenClaw gateway needs, and what a collaborator (any confined caller) gets. Scopes are written
without ~operator.~. To ask about one call, use ~scopegate explain~:

~~~console
$ scopegate explain chat.history '{"sessionKey":"agent:payme:main"}' --scopes read,agents:hackathon
refused: AGENT_FORBIDDEN
  that agent or session is not shared with you; agents.list and sessions.list show what is
  needs:  read (or sessions.read)
~~~

## HTTP routes

These apply to requests that show a scopegate credential. An admin's request is forwarded with the gateway's secret, and
any other route or WebSocket path needs admin. ~<base>~ is the Control UI's base path. A grant with ~methods~ may use
only the routes that count as one of those, and is served as a non-admin is.

| Route | Needs | Counts as | A collaborator |
|---|---|---|---|
`

func TestReference(t *testing.T) {
	var doc strings.Builder
	doc.WriteString(strings.ReplaceAll(referenceHead, "~", "`"))
	for _, r := range routes {
		pattern, needs, gets := r.pattern, r.scope.Short(), r.service.String()
		if r.ui {
			pattern = strings.Replace(pattern, " ", " <base>", 1)
		}
		if needs == "" {
			needs = "nothing"
		}
		if r.closed {
			gets = "refused; for others it " + gets
		}
		method := "-"
		if r.service != Public {
			if method = "`" + r.method + "`"; !KnownMethod(r.method) {
				t.Errorf("%s stands for no method", r.pattern)
			}
		}
		fmt.Fprintf(&doc, "| `%s` | %s | %s | %s |\n", pattern, needs, method, gets)
	}

	var delivered []string
	for _, name := range slices.Sorted(maps.Keys(events)) {
		if events[name] != nil {
			delivered = append(delivered, "`"+name+"`")
		}
	}
	fmt.Fprintf(&doc, "\n## Events\n\nA collaborator gets only these, and only for the sessions and jobs that it may see:\n%s.\n", strings.Join(delivered, ", "))

	doc.WriteString("\nA grant with `methods` gets the events about its connection, the replies to its own messages, and of the rest only these:\n\n" +
		"| Events | If it may call one of |\n|---|---|\n")
	for _, family := range slices.Sorted(maps.Keys(eventMethods)) {
		if !subset(eventMethods[family], Methods()) {
			t.Errorf("the events %s go with an unknown method", family)
		}
		fmt.Fprintf(&doc, "| `%s` | `%s` |\n", family, strings.Join(eventMethods[family], "`, `"))
	}

	doc.WriteString("\n## Answers\n\nEach answer, event and error that a collaborator gets has a shape, in `methodmap/shape*.go`: the members that pass.\n" +
		"Messages, tool results and file contents pass whole. Elsewhere, other agents and sessions are left out, and a path on the\n" +
		"host becomes a relative one. A member in no shape, such as one that a later release adds, is dropped and counted in\n" +
		"`scopegate_dropped_members_total{method}`. The log names it once, and `scopegate doctor` names those in the commonest answers.\n")

	doc.WriteString("\n## Methods\n\nA method that is not listed needs admin, unless the caller passed through with the gateway's own credential. For a\n" +
		"collaborator, any param but the agent, the session and those listed is refused, and some of those listed are checked or left out.\n\n" +
		"| Method | Needs | A collaborator |\n|---|---|---|\n")
	for _, name := range Methods() {
		m := byName[name]
		if m.needsInWords() == "" || (m.needs != nil) != (ruleInWords[name] != "") {
			t.Errorf("%s: its rule and its description disagree", name)
		}
		fmt.Fprintf(&doc, "| `%s` | %s | %s |\n", name, m.needsInWords(), collaboratorGets(m))
	}
	golden.Check(t, "../docs/methods.md", doc.String())
}

func collaboratorGets(m *namedMethod) string {
	if !m.open() {
		return "refused"
	}
	gets := "**its own agents and sessions**"
	if m.target == nil {
		gets = "**filtered**"
	}
	if m.delegated != "" {
		gets += ", with " + m.delegated.Short()
	}
	if m.edits {
		gets += ", unless chatOnly"
	}
	if len(m.params) > 0 {
		gets += ": " + strings.Join(slices.Sorted(maps.Keys(m.params)), ", ")
	}
	return gets
}
