package frames

import (
	"regexp"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"scopegate/integration/jsread"
	"scopegate/integration/property"
)

func TestParseSessionKey(t *testing.T) {
	for spelling, want := range map[string]SessionKey{
		"agent:bob:x":               {"bob", "x"},
		" AGENT:Bob:X ":             {"bob", "X"},
		"agent: bob :x":             {"bob", "x"},
		"\ufeffagent:bob:x":         {"bob", "x"},
		"agent:bob-:matrix:!Room:y": {"bob-", "matrix:!Room:y"},
		"main":                      {"", "main"},
	} {
		if got, err := ParseSessionKey(spelling); got != want || err != nil {
			t.Errorf("ParseSessionKey(%q) = %v, %v, want %v", spelling, got, err, want)
		}
	}
	for _, spelling := range []string{
		"", "agent:bob", "agent:bob:", "agent::bob:x", "agent:bob::x", ":agent:bob:x", "\u0085agent:bob:x",
		"agent:!!!:x", "agent:b.o.b:x", "agent:\u212aim:x", "agent:bob:agent:main:main", "agent:bob: peer-a",
		"agent:bob:x\x00", "agent:" + strings.Repeat("b", 65) + ":x", "agent:bob:" + strings.Repeat("x", 600),
	} {
		if key, err := ParseSessionKey(spelling); err == nil {
			t.Errorf("ParseSessionKey(%q) = %v, want an error", spelling, key)
		}
	}
}

var validID = regexp.MustCompile(`^[a-z0-9][a-z0-9_-]{0,63}$`)

// checkKey holds for every spelling: if it is accepted, each release reads the
// key that is sent as belonging to the agent that was checked.
func checkKey(t rapid.TB, spelling string) {
	key, err := ParseSessionKey(spelling)
	if err != nil || key.Agent == "" {
		return
	}
	if !validID.MatchString(key.Agent) {
		t.Fatalf("%q has the agent %q", spelling, key.Agent)
	}
	if again, err := ParseSessionKey(key.String()); again != key || err != nil {
		t.Fatalf("%q is sent as %q, which reads as %v, %v", spelling, key, again, err)
	}
	for _, read := range jsread.SessionKey(key.Value(String(spelling)).Text()) {
		if read.Agent != key.Agent || read.Rest != strings.ToLower(key.Rest) {
			t.Fatalf("%q was checked as %v, but a gateway reads %v", spelling, key, read)
		}
	}
}

func TestEveryReleaseReadsAnAcceptedKeyAlike(t *testing.T) {
	piece := rapid.SampledFrom([]string{"agent", "AGENT", ":", ":", "bob", "Kim", "\u212a", "\u0130", "-", "_", "!", ".", " ", "\ufeff", "\u0085", "\u00a0", "main", "x"})
	text := rapid.Map(rapid.SliceOfN(piece, 0, 4), func(pieces []string) string { return strings.Join(pieces, "") })
	property.Check(t, func(t *rapid.T) {
		checkKey(t, text.Draw(t, "before")+"agent:"+text.Draw(t, "id")+":"+text.Draw(t, "rest"))
		checkKey(t, "agent:bob"+text.Draw(t, "more")+":"+text.Draw(t, "name"))
	})
}

func FuzzSessionKey(f *testing.F) {
	for _, spelling := range []string{"agent:bob:x", " AGENT:Bob:X ", "agent:bob::x", "\ufeffagent:\u212aim:main"} {
		f.Add(spelling)
	}
	f.Fuzz(func(t *testing.T, spelling string) { checkKey(t, spelling) })
}
