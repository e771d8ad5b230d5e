package config

import (
	"reflect"
	"strings"
	"testing"
	"time"

	"scopegate/methodmap"
)

// readEntry reads a token file of one entry, whose further keys start on line 4.
func readEntry(keys ...string) ([]Token, error) {
	text := "tokens:\n- token: " + botSecret + "\n  scopes: [agents:hackathon]\n  " + strings.Join(keys, "\n  ")
	return (&Config{InlineTokens: Secret(text)}).ReadTokens()
}

func TestATokenHasLimits(t *testing.T) {
	want := methodmap.Terms{
		Budget: methodmap.Budget{USD: 0.05, Tokens: 200_000, Per: "day"}, Rate: methodmap.Rate{Turns: 60, Per: "hour"},
		Methods: []string{"sessions.send"}, SessionKeys: []string{"agent:hackathon:team"},
	}
	for _, keys := range [][]string{
		{"budget: $0.05 + 200k tokens/day", "rate: 60/hour", "until: 2027-03-31", "methods: [sessions.send]", "sessionKeys: [team]"},
		{"budget: {usd: 0.05, tokens: 200_000, per: day}", "rate: {turns: 60, per: hour}", "until: 2027-04-01T02:00:00+02:00",
			"methods:", "- Sessions.Send", "sessions: own", "sessionKeys: [agent:hackathon:team]"},
	} {
		tokens, err := readEntry(keys...)
		if err != nil {
			t.Fatal(err)
		}
		if g := tokens[0].Grant; !reflect.DeepEqual(g.Terms, want) || !g.OwnSessions || g.EndsAtMs != time.Date(2027, 4, 1, 0, 0, 0, 0, time.UTC).UnixMilli() {
			t.Errorf("%q: got %+v", keys, g)
		}
	}
}

func TestALimitThatIsUnclearNamesItsLine(t *testing.T) {
	for key, problem := range map[string]string{
		"budget: 5":                         `line 4: budget "5" does not say whether it is dollars or tokens; write it as "$5/day"`,
		"budget: -5usd/day":                 "line 4: budget \"-5usd/day\" is negative",
		"budget: {usd: 5}":                  "needs a period",
		"budget: {per: day}":                "line 4: budget",
		"budget: {usd: 0, per: day}":        "must be between",
		"budget: {eur: 5, per: day}":        "line 4: unknown key",
		"budget: [5]":                       "line 4: want a value, such as $5/day, for budget",
		"budget:":                           "budget has no value",
		"rate: 60":                          "line 4: rate \"60\" needs a period",
		"until: 03/04/2027":                 "line 4: until",
		"methods: []":                       "line 4: methods is empty",
		"methods:":                          "methods has no value",
		"methods: sessions.send":            "line 4: want a list",
		"methods: [session.send]":           "did you mean sessions.send?",
		"sessionKeys: [agent:payme:x]":      "which the grant lacks",
		"sessionKeys: [x]\n  sessions: all": "contradicts sessionKeys",
		"budget: " + viewerSecret:           "line 4: budget",
		"user: ana@example.com":             "both a token and a user",
	} {
		_, err := readEntry(key)
		wantProblems(t, err, problem)
	}
}

func TestPraisonAITakesNoLimitThatItCannotKeep(t *testing.T) {
	for key, problem := range map[string]string{"budget: $5/day": "budget cannot be enforced", "sessionKeys: [team]": "sessionKeys cannot be enforced"} {
		c := Config{Gateway: PraisonAI, InlineTokens: Secret("tokens: [{token: " + botSecret + `, scopes: ["agents:a"], ` + key + "}]")}
		_, err := c.ReadTokens()
		wantProblems(t, err, problem)
	}
}

func TestANameMayBeInAnyScript(t *testing.T) {
	idOf := func(name string) string {
		t.Helper()
		tokens, err := readEntry("name: " + name)
		if err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		return tokens[0].Grant.ID
	}
	names := map[string]string{}
	for _, name := range []string{"Zoe", "Zoë", "小林", "小森", "Ольга", "محمد", "हिन्दी", "علی\u200cرضا", "ジョン・スミス"} {
		id := idOf(name)
		if other, taken := names[id]; taken || !idPattern.MatchString(id) {
			t.Errorf("%s has the id %q, which is unfit for a session key or is that of %q", name, id, other)
		}
		names[id] = name
	}
	// An id names sessions, so it must outlast an editor that encodes accents otherwise.
	if idOf("ZOE\u0308") != idOf("Zoë") || idOf("Zoe") != "zoe" {
		t.Errorf("the ids are %s, %s and %s", idOf("ZOE\u0308"), idOf("Zoë"), idOf("Zoe"))
	}
	for _, name := range []string{"Ana Lú", "a:b", `"a\u202eb"`, `"a\e[2J"`, strings.Repeat("林", 65)} {
		_, err := readEntry("name: " + name)
		wantProblems(t, err, "the name must be")
	}
}
