package pairing

import (
	"slices"

	"scopegate/methodmap"
)

const chatOnlyWarning = "this grant is for chat only: editing an agent's files, jobs and sessions needs operator.admin at the gateway, " +
	"so only an admin or the scopegate command can grant that"

// runsErrands reports whether scopegate does for a grant what needs admin at the
// gateway, beyond the upkeep of its own sessions.
func runsErrands(g methodmap.Grant) bool {
	return g.Confined() && !g.ChatOnly && g.Scopes.Covers(methodmap.Write)
}

// withinMeans returns g as far as the caller may grant it. Write alone does not
// cover the errands, or its holder could gain them by making itself a collaborator.
// They stay if one of the earlier grants, which g takes over from, has them already.
func (c *call) withinMeans(g methodmap.Grant, earlier ...*methodmap.Grant) methodmap.Grant {
	had := func(e *methodmap.Grant) bool {
		return e != nil && runsErrands(*e) && (g.OwnSessions || !e.OwnSessions) && (g.NeedsSafeTools() || !e.NeedsSafeTools()) &&
			within(g.AllowTools, e.AllowTools) && (len(e.Agents) == 0 || len(g.Agents) > 0 && within(g.Agents, e.Agents))
	}
	if runsErrands(g) && !c.By.Owner && !c.By.Grant.Scopes.Covers(methodmap.Admin) && !slices.ContainsFunc(earlier, had) {
		g.ChatOnly, c.madeChatOnly = true, true
	}
	return g
}

func within(some, all []string) bool {
	return !slices.ContainsFunc(some, func(s string) bool { return !slices.Contains(all, s) })
}
