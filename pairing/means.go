package pairing

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"scopegate/frames"
	"scopegate/methodmap"
)

// beyondOwn is the code for a grant that would be looser than its maker's.
const beyondOwn = "GRANT_FORBIDDEN"

var (
	errOwnLimit    = frames.Errorf(frames.CodeForbidden, beyondOwn, "nobody lifts a limit of their own, or changes their own name; ask the owner")
	errLimitsAddUp = frames.Errorf(frames.CodeForbidden, beyondOwn,
		"your access has a budget or a rate, so you cannot let in or give more to a guest who can chat, whose use would come on top of yours; "+
			"let in a viewer, with a budget and a rate no larger than yours, or ask the owner")
)

// own returns the caller's whole grant as it is now, whatever its connection asked for.
func (c *call) own() methodmap.Grant {
	if g, ok := c.Guest(c.By.Grant.ID); ok && c.By.seat != nil {
		return g.Grant
	}
	return c.By.Grant
}

func (c *call) isSelf(g Guest) bool { return c.By.seat != nil && c.By.Grant.ID == g.Grant.ID }

func (c *call) mayGrant(g methodmap.Grant) error { return grantable(g, c.own()) }

// mayLetBackIn refuses to give a guest who is shut out a grant that the caller could not make.
func (c *call) mayLetBackIn(g methodmap.Grant) error {
	return cmp.Or(c.By.Grant.Scopes.Require(g.Scopes...), c.mayGrant(g))
}

// grantable refuses a grant that the limits of held do not let its holder make.
//
// Each guest has a budget and a rate of its own, and nothing shows that two guests
// are two people. So whoever has either could multiply it by letting themselves in.
func grantable(g, held methodmap.Grant) error {
	if g.MayChat() && (held.Budget != methodmap.Budget{} || held.Rate != methodmap.Rate{}) {
		return errLimitsAddUp
	}
	if err := withinLimits(g, held); err != nil {
		return frames.Errorf(frames.CodeForbidden, beyondOwn, "%v", invalid(err))
	}
	return nil
}

// withinLimits says which limits of g are looser than those of held, if any.
func withinLimits(g, held methodmap.Grant) error {
	err := g.Within(held.Terms)
	if !endsBy(g.EndsAtMs, held.EndsAtMs) {
		err = errors.Join(err, fmt.Errorf("your own access ends at %s, so you cannot grant more: set accessMs to end by then",
			time.UnixMilli(held.EndsAtMs).UTC().Format(time.RFC3339)))
	}
	return err
}

// endsBy reports whether one end of access comes no later than another. Zero is never.
func endsBy(end, latest int64) bool { return latest == 0 || end != 0 && end <= latest }

// mayChange refuses a change that loosens something for a guest beyond what the
// caller holds. What stays as it is, or gets tighter, is not the caller's grant.
func (c *call) mayChange(g Guest, now methodmap.Grant) error {
	was, own := g.Grant, c.own()
	wider := widens(was, now)
	looser := wider || withinLimits(now, was) != nil
	switch {
	case c.isSelf(g) && (looser || startsAfresh(was, now)):
		return errOwnLimit
	case !looser:
		return nil
	case g.expired(c.nowMs()) && !endsBy(now.EndsAtMs, was.EndsAtMs):
		return c.mayLetBackIn(now)
	case wider:
		if err := c.By.Grant.Scopes.Require(now.Scopes...); err != nil {
			return err
		}
	}
	// A limit that gets no looser is given the caller's own value, which passes.
	if (methodmap.Terms{Budget: now.Budget}).Within(methodmap.Terms{Budget: was.Budget}) == nil {
		now.Budget = own.Budget
	}
	if (methodmap.Terms{Rate: now.Rate}).Within(methodmap.Terms{Rate: was.Rate}) == nil {
		now.Rate = own.Rate
	}
	if !wider {
		now.Methods, now.SessionKeys = own.Methods, own.SessionKeys
	}
	if endsBy(now.EndsAtMs, was.EndsAtMs) {
		now.EndsAtMs = own.EndsAtMs
	}
	return c.mayGrant(now)
}

// startsAfresh reports whether now has another name than was, or a budget that counts over another period.
func startsAfresh(was, now methodmap.Grant) bool {
	return was.Budget.Per != "" && now.Budget.Per != was.Budget.Per || now.Label != was.Label || now.LabelClaimed != was.LabelClaimed
}

// widens reports whether now reaches anything that was does not.
func widens(was, now methodmap.Grant) bool {
	return was.Scopes.Require(now.Scopes...) != nil || was.Confined() && !now.Confined() ||
		len(was.Agents) > 0 && (len(now.Agents) == 0 || !within(now.Agents, was.Agents)) ||
		len(was.Methods) > 0 && (len(now.Methods) == 0 || !within(now.Methods, was.Methods)) ||
		was.OwnSessions && (!now.OwnSessions || !within(now.SessionKeys, was.SessionKeys)) ||
		was.ChatOnly && !now.ChatOnly || was.NeedsSafeTools() && !now.NeedsSafeTools() || !within(now.AllowTools, was.AllowTools)
}

const chatOnlyWarning = "this grant is for chat only: editing an agent's files, jobs and sessions needs operator.admin at the gateway, " +
	"so only an admin or the scopegate command can grant that"

// runsErrands reports whether scopegate does for a grant what needs admin at the
// gateway, beyond the upkeep of its own sessions.
func runsErrands(g methodmap.Grant) bool {
	return g.Confined() && !g.ChatOnly && g.Scopes.Covers(methodmap.Write)
}

// withinMeans makes g chatOnly if the caller may not grant its errands. That takes
// admin, or a holder of write could gain them by making itself a collaborator.
// The errands stay if one of the earlier grants, which g takes over from, has them already.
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

// within reports whether each of some is among all.
func within(some, all []string) bool {
	return !slices.ContainsFunc(some, func(s string) bool { return !slices.Contains(all, s) })
}
