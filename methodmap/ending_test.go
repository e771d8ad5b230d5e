package methodmap

import "testing"

func TestOnlyAGrantThatLosesSomethingStopsWork(t *testing.T) {
	was := Grant{Role: Collaborator, Scopes: Scopes{Read, Write}, Agents: []string{"a", "b"}, Terms: Terms{AllowTools: []string{"x"}}}
	for name, tc := range map[string]struct {
		change func(*Grant)
		stops  bool
	}{
		"nothing":             {func(*Grant) {}, false},
		"a label":             {func(g *Grant) { g.Label = "Ana" }, false},
		"more agents":         {func(g *Grant) { g.Agents = []string{"c", "b", "a"} }, false},
		"every agent":         {func(g *Grant) { g.Agents = nil }, false},
		"another tool":        {func(g *Grant) { g.AllowTools = []string{"y", "x"} }, false},
		"a list with cron":    {func(g *Grant) { g.Methods = []string{"cron.add"} }, false},
		"a list without cron": {func(g *Grant) { g.Methods = []string{"chat.send"} }, true},
		"fewer agents":        {func(g *Grant) { g.Agents = []string{"a"} }, true},
		"read alone":          {func(g *Grant) { g.Scopes = Scopes{Read} }, true},
		"own sessions":        {func(g *Grant) { g.OwnSessions = true }, true},
		"chat only":           {func(g *Grant) { g.ChatOnly = true }, true},
		"safe tools":          {func(g *Grant) { g.Tools = toolsSafe }, true},
		"one tool less":       {func(g *Grant) { g.AllowTools = nil }, true},
	} {
		left := was
		tc.change(&left)
		if got := (Ending{was, &left}).StopsWork(); got != tc.stops {
			t.Errorf("%s: StopsWork = %t", name, got)
		}
		if tc.stops && (Ending{left, &was}).StopsWork() {
			t.Errorf("%s: undoing it stops work", name)
		}
	}
}
