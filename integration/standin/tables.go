package standin

import (
	_ "embed"
	"fmt"
	"maps"
	"slices"
	"strings"
)

var (
	// Each method's scope and params. A star marks a required param; "?" means
	// that the method has no schema and "-" that it takes no params.
	//go:embed methods.tsv
	methodsTSV string

	// Each event's guard: the scopes of which a connection needs one.
	//go:embed events.tsv
	eventsTSV string

	methodTable = readTable(methodsTSV, func(cells []string) methodRow { return methodRow{cells[0], newSchema(cells[1])} })
	eventTable  = readTable(eventsTSV, func(cells []string) []string { return strings.Split(cells[0], "|") })

	features = encode(object{"methods": advertisedMethods(), "events": slices.Sorted(maps.Keys(eventTable))})
)

// advertisedMethods leaves out the methods that can be called but are not in the hello.
func advertisedMethods() []string {
	unlisted := strings.Fields(`assistant.media.get chat.inject config.openFile connect device.pair.setupCode
		device.pair.setupStatus mcp.authLogin nativeHook.invoke node.runnerInventory.update poll push.test
		push.web.subscribe push.web.test push.web.unsubscribe push.web.vapidPublicKey sessions.get sessions.resolve
		sessions.steer sessions.usage sessions.usage.logs sessions.usage.timeseries web.login.start web.login.wait`)
	return slices.DeleteFunc(slices.Sorted(maps.Keys(methodTable)), func(name string) bool { return slices.Contains(unlisted, name) })
}

type methodRow struct {
	scope  string // a scope, "node" or "dynamic"
	schema schema
}

func readTable[Row any](tsv string, read func(cells []string) Row) map[string]Row {
	table := map[string]Row{}
	for _, line := range strings.Split(strings.TrimSpace(tsv), "\n")[1:] {
		cells := strings.Split(line, "\t")
		table[cells[0]] = read(cells[1:])
	}
	return table
}

// A schema names the members of an object. The zero value allows anything.
type schema struct{ allowed, required []string }

// textParams are strings in every method that takes them.
var textParams = []string{"agentId", "sessionKey", "idempotencyKey", "runId", "requestId", "deviceId"}

func newSchema(list string) (s schema) {
	if list == "?" {
		return s
	}
	for name := range strings.SplitSeq(list, ",") {
		name, required := strings.CutSuffix(name, "*")
		s.allowed = append(s.allowed, name)
		if required {
			s.required = append(s.required, name)
		}
	}
	return s
}

// check says what is wrong with p, if anything.
func (s schema) check(p params) (problem string) {
	if s.allowed == nil {
		return ""
	}
	for _, name := range s.required {
		if !p.has(name) {
			return fmt.Sprintf("must have required property '%s'", name)
		}
	}
	for name, value := range p {
		if !slices.Contains(s.allowed, name) {
			return fmt.Sprintf("at root: unexpected property '%s'", name)
		}
		if slices.Contains(textParams, name) && value.Kind() != '"' && value.Kind() != 'n' {
			return fmt.Sprintf("at /%s: must be string", name)
		}
	}
	return ""
}
