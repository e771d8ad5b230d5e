package integration

import (
	"regexp"
	"slices"
	"strings"
	"testing"

	"scopegate/integration/gateway"
	"scopegate/integration/openclaw"
)

// ownerTools are those that some release offers only to its owner's runs.
var ownerTools = strings.Fields(`automations computer conversations_list conversations_send conversations_turn cron
	gateway mobile_ui nodes openclaw plugins portal screen sessions terminal`)

// runsWith returns the requests to the model that held a mark, of which there
// must be one. A gateway may make more, as for a title.
func runsWith(t *testing.T, mark string) []gateway.Run {
	t.Helper()
	runs := slices.DeleteFunc(shared.Runs(), func(run gateway.Run) bool { return !strings.Contains(run.Prompt, mark) })
	if len(runs) == 0 {
		t.Fatalf("the model never saw %s", mark)
	}
	return runs
}

var anyMark = regexp.MustCompile(`MARK-[A-Z2-7]{26}`)

// marksBeside returns the other marks that the model saw together with this one.
func marksBeside(t *testing.T, mark string) []string {
	t.Helper()
	var marks []string
	for _, run := range runsWith(t, mark) {
		marks = append(marks, anyMark.FindAllString(run.Prompt, -1)...)
	}
	slices.Sort(marks)
	return slices.DeleteFunc(slices.Compact(marks), func(other string) bool { return other == mark })
}

func ownerToolsIn(runs []gateway.Run) (found []string) {
	for _, run := range runs {
		found = append(found, slices.DeleteFunc(slices.Clone(run.Tools), func(tool string) bool { return !slices.Contains(ownerTools, tool) })...)
	}
	return found
}

func TestToolsOfTheOwnerReachNoOtherRun(t *testing.T) {
	s := startSidecar(t)
	guest := s.connect(t, guestToken.login())
	ownersAgent := gateway.Hackathon
	if has(openclaw.LendsOwnerTools) { // the guests' agent then denies them to everyone
		ownersAgent = gateway.Main
	}
	chatAs := func(c *caller, agent string) func(*testing.T, string) {
		return func(t *testing.T, mark string) {
			_, err := c.Chat(patience(t), strings.Replace(guest.newKey(), gateway.Hackathon, agent, 1), mark)
			must(t, err)
		}
	}
	completeAs := func(secret, declaredScopes, agent string) func(*testing.T, string) {
		return func(t *testing.T, mark string) {
			s.bearer(secret).with("X-Openclaw-Scopes", declaredScopes).complete(t, asking(mark, params{"model": "openclaw/" + agent}))
		}
	}

	for name, tc := range map[string]struct {
		start func(t *testing.T, mark string)
		owner bool
	}{
		"chat":                {start: chatAs(guest, gateway.Hackathon)},
		"agent":               {start: func(t *testing.T, mark string) { guest.finishTurn(t, guest.newKey(), mark) }},
		"cron":                {start: func(t *testing.T, mark string) { guest.runJob(t, guest.addJob(t, jobParams(mark)).ID) }},
		"HTTP":                {start: completeAs(guestToken.Secret, scopeAdmin, gateway.Hackathon)},
		"HTTP on every agent": {start: completeAs(writeToken.Secret, scopeAdmin, gateway.Hackathon)},

		"an admin's chat":             {start: chatAs(s.connect(t, adminToken.login()), ownersAgent), owner: true},
		"the gateway's secret's HTTP": {start: completeAs(gateway.Token, scopeRead, ownersAgent), owner: !has(openclaw.HasNoOwnerOverHTTP)},
	} {
		t.Run(name, func(t *testing.T) {
			mark := newMark()
			tc.start(t, mark)

			runs := runsWith(t, mark)
			if !slices.ContainsFunc(runs, func(run gateway.Run) bool { return slices.Contains(run.Tools, "read") }) {
				t.Error("the run lacks even the everyday tools")
			}
			if found := ownerToolsIn(runs); (found != nil) != tc.owner {
				t.Errorf("the run had the owner tools %q; want some: %t", found, tc.owner)
			}
		})
	}
}

// The admin connection asks for the summary, and the model reads the caller's text to write it.
func TestToolsOfTheOwnerDoNotReachACompaction(t *testing.T) {
	guest := startSidecar(t).connect(t, guestToken.login())
	key := guest.newKey()
	guest.chat(t, key)
	before := len(shared.Runs())

	answer := guest.do(t, "sessions.compact", params{"key": key})

	summaries := shared.Runs()[before:]
	if len(summaries) == 0 {
		t.Fatalf("the model was not asked for a summary: %s", answer)
	}
	wantSet(t, "owner tools", ownerToolsIn(summaries))
}
