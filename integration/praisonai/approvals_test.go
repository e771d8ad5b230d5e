package praisonai

import (
	"crypto/rand"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"scopegate/frames"
)

const (
	resolveRoute = "POST /api/approval/resolve"
	allowList    = " /api/approval/allow-list"
)

func pendingIDs(c *caller) []string {
	c.t.Helper()
	return strings.Fields(column(c.do("GET /api/approval/pending", "").want(http.StatusOK, `{}`).Get("pending"), "request_id"))
}

// allowed returns the agents that c is told may use a tool, and whether the tool
// is on the list of those that every agent may use.
func allowed(c *caller, tool string) (agents string, everyone bool) {
	c.t.Helper()
	list := c.do("GET"+allowList, "").want(http.StatusOK, `{}`)
	rows := slices.DeleteFunc(slices.Collect(list.Get("grants").Elements()), func(row frames.Value) bool { return !row.Get("tool_name").Is(tool) })
	return column(frames.Array(rows...), "agent_id"), slices.Contains(list.Get("allow_list").Strings(), tool)
}

func TestApproverResolvesAnyAgentsRequest(t *testing.T) {
	s := start(t, listForm(grants), nil)
	approver, id := s.as(t, "approver"), s.as(t, "operator").say("alpha", "ask "+rand.Text())
	equal(t, "listed", slices.Contains(pendingIDs(approver), id), true)
	approver.do(resolveRoute, `{"request_id":"`+id+`","approved":true}`).want(http.StatusOK, `{"resolved":true,"approved":true}`)
	equal(t, "still listed", slices.Contains(pendingIDs(approver), id), false)
}

func TestGuestResolvesOnlyItsAgentsRequests(t *testing.T) {
	s := start(t, listForm(grants), nil)
	judge, owner, tool := s.as(t, "guest-judge"), s.owner(t), rand.Text()
	foreign, own := owner.say("alpha", "ask "+tool), owner.say("beta", "ask "+tool)

	listed := pendingIDs(judge)
	equal(t, "beta's is listed", slices.Contains(listed, own), true)
	equal(t, "alpha's is listed", slices.Contains(listed, foreign), false)
	s.tap.take()

	const always = `{"request_id":%q,"approved":true,"allow_always":true%s}`
	judge.do(resolveRoute, fmt.Sprintf(always, foreign, `,"agent_name":"beta"`)).want(http.StatusForbidden, agentForbidden)
	judge.do(resolveRoute, fmt.Sprintf(always, "apr-none", "")).want(http.StatusForbidden, agentForbidden)
	for _, falsy := range []string{"false", "null", "0", `""`} {
		judge.do(resolveRoute, fmt.Sprintf(always, own, `,"scope_to_agent":`+falsy)).want(http.StatusForbidden, `{"code":"param_forbidden"}`)
	}
	s.tap.want(t, "")

	judge.do(resolveRoute, fmt.Sprintf(always, own, "")).want(http.StatusOK, `{"resolved":true}`)
	left := pendingIDs(owner)
	equal(t, "beta's is left", slices.Contains(left, own), false)
	equal(t, "alpha's is left", slices.Contains(left, foreign), true)
	agents, _ := allowed(owner, tool)
	equal(t, "always allowed for", agents, "beta")
}

func TestGuestEditsOnlyItsAgentsAllowList(t *testing.T) {
	s := start(t, listForm(grants), nil)
	judge, owner, tool := s.as(t, "guest-judge"), s.owner(t), rand.Text()
	unnamed := `{"tool_name":"` + tool + `"}`
	named := func(agent string) string { return `{"tool_name":"` + tool + `","agent_id":` + agent + `}` }
	want := func(c *caller, agents string, everyone bool) {
		t.Helper()
		if got, all := allowed(c, tool); got != agents || all != everyone {
			t.Errorf("allowed for %q, for everyone: %t; want %q, %t", got, all, agents, everyone)
		}
	}
	owner.do("POST"+allowList, named(`"alpha"`)).want(http.StatusOK, `{}`)
	for _, agent := range notBeta {
		judge.do("POST"+allowList, named(agent)).want(http.StatusForbidden, agentForbidden)
		judge.do("DELETE"+allowList, named(agent)).want(http.StatusForbidden, agentForbidden)
	}
	s.tap.want(t, "")

	// To the gateway, no agent would mean every agent.
	judge.do("POST"+allowList, unnamed).want(http.StatusOK, `{}`)
	want(owner, "alpha beta", false)
	want(judge, "beta", false)
	judge.do("DELETE"+allowList, unnamed).want(http.StatusOK, `{}`)
	want(owner, "alpha", false)

	owner.do("POST"+allowList, unnamed).want(http.StatusOK, `{}`)
	want(judge, "*", true)
}
