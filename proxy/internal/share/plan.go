package share

import (
	"cmp"
	"context"
	"slices"

	"scopegate/frames"
	"scopegate/methodmap"
	"scopegate/pairing"
	"scopegate/proxy/internal/safety"
	"scopegate/proxy/internal/settings"
)

// A request is the params of share.plan and share.apply.
type request struct {
	AgentID string `json:"agentId"`
	// As names a copy of the agent, which is shared in its place.
	As string `json:"as"`
	// Edit lets the guest do more than chat.
	Edit   bool                 `json:"edit"`
	Invite pairing.InviteParams `json:"invite"`
	// Hash is that of the plan which the owner has agreed to.
	Hash string `json:"hash"`
}

// A plan is the answer of share.plan.
type plan struct {
	// AgentID is the agent that the guest gets.
	AgentID string `json:"agentId"`
	// CopyOf is the agent that it is still to be copied from, if any.
	CopyOf string `json:"copyOf,omitzero"`
	// UnsafeTools and Recitable are what a guest could reach today: through the
	// original, if the copy does not exist yet.
	UnsafeTools []string `json:"unsafeTools"`
	Recitable   []string `json:"recitable"`
	// Terms are those of the guest's grant.
	Terms methodmap.Terms `json:"terms"`
	edit

	hash     string // the one that came with the request
	creates  bool   // the edit adds the agent
	chats    bool   // the guest may
	invite   pairing.InviteParams
	accepted []string // the tools that the owner accepts besides the safe ones
}

// defaultRate is more than a person types, and keeps a script from running up a bill.
var defaultRate = methodmap.Rate{Turns: 60, Per: "hour"}

// ownersNotes are the files about the owner that a gateway puts before the model.
var ownersNotes = []string{"USER.md", "MEMORY.md"}

func (c *Call) showPlan(context.Context) (frames.Value, error) {
	p, err := c.plan()
	if err != nil {
		return nil, err
	}
	return frames.Encode(p), nil
}

func (c *Call) plan() (*plan, error) {
	var r request
	if err := c.Decode(&r, "agentId, as, edit, hash, and invite with the params of invite.create"); err != nil {
		return nil, err
	}
	original, err := agentID(r.AgentID)
	if err != nil {
		return nil, err
	}
	p, err := c.draft(r)
	if err != nil {
		return nil, err
	}
	// The config comes first, so that its hash also guards what the survey finds.
	config, err := settings.Read(c.Admin, c.Hello)
	if err != nil {
		return nil, err
	}
	survey, err := c.Survey()
	if err != nil {
		return nil, err
	}
	if !slices.Contains(survey.Agents(), original) {
		return nil, unknownAgent(original, survey.Agents())
	}

	examined, workspace := p.AgentID, ""
	if r.As != "" {
		if workspace, err = c.planCopy(p, original, config, survey); err != nil {
			return nil, err
		}
		if p.creates {
			examined = original
		}
	}
	report, err := c.examine(p, survey, examined)
	if err != nil {
		return nil, err
	}
	var wanted []pairing.Setting
	for _, limit := range report.Limits(p.accepted) {
		wanted = append(wanted, config.Change(examined, limit.Path, limit.Value))
	}
	if p.creates {
		wanted = []pairing.Setting{config.Change(p.AgentID, nil, entryOfCopy(config.With(original, wanted), workspace))}
	}
	if methodmap.ReleaseOf(c.Hello).NotifyOnCreate {
		wanted = append(wanted, config.Change("", []string{"session", "notifyOnCreate"}, frames.Bool(false)))
	}
	p.edit = newEdit(config, wanted)
	p.Notes = slices.Concat(exposures(p.accepted, report), c.consequences(p, r), p.Notes)
	return p, nil
}

// draft starts a plan with its invite, so that a bad one is refused before anything changes.
func (c *Call) draft(r request) (*plan, error) {
	agent, err := agentID(cmp.Or(r.As, r.AgentID))
	if err != nil {
		return nil, err
	}
	invite := r.Invite
	invite.AgentIDs = append(invite.AgentIDs, agent)
	invite.Sessions, invite.Tools, invite.ChatOnly = "own", "safe", invite.ChatOnly || !r.Edit
	if c.Params.Get("invite", "rate").IsNull() { // "none" lifts it
		invite.Rate = defaultRate
	}
	grant, err := c.Authority.CheckInvite(c.By, invite)
	switch {
	case err != nil:
		return nil, err
	case !slices.Equal(grant.Agents, []string{agent}):
		return nil, frames.Invalid("the invite names other agents than %s; share each by itself", agent)
	case r.Edit && !grant.MayChat():
		return nil, frames.Invalid("a guest who only reads cannot edit; choose one of the two")
	case methodmap.ReleaseOf(c.Hello).TooOld:
		return nil, frames.Invalid("sharing needs OpenClaw 2026.5 or later; upgrade the gateway")
	}
	p := &plan{AgentID: agent, Terms: grant.Terms, hash: r.Hash, invite: invite, accepted: grant.AllowTools, chats: grant.MayChat()}
	return p, (&methodmap.Caller{Grant: grant}).CheckGateway(c.Hello)
}

// examine puts in the plan what a guest could reach through an agent.
func (c *Call) examine(p *plan, survey *safety.Survey, agent string) (report safety.Report, err error) {
	if report, err = survey.Agent(agent); err != nil {
		return report, err
	}
	if obstacles := report.Obstacles(p.accepted); len(obstacles) > 0 {
		return report, frames.Errorf(frames.CodeInvalid, codeUnsafe,
			"limiting its tools would not make %s safe, so nothing was changed:%s", agent, listFaults(obstacles))
	}
	p.UnsafeTools = report.Unsafe(p.accepted)
	listing, err := c.Admin("agents.files.list", frames.Object().WithText("agentId", agent))
	for file := range listing.Get("files").Elements() {
		if name := file.Get("name").Text(); slices.Contains(ownersNotes, name) && !file.Get("missing").IsTrue() {
			p.Recitable = append(p.Recitable, name)
		}
	}
	return report, err
}

// exposures says what a guest gets with each tool that the owner accepts.
func exposures(accepted []string, report safety.Report) (notes []string) {
	for _, tool := range report.Accepted(accepted) {
		switch reach, known := methodmap.ReachOf(tool); {
		case report.Denies(tool):
			notes = append(notes, "You accept "+tool+", but the agent does not get it until you take it out of tools.deny.")
		case reach == methodmap.ReachesHost:
			notes = append(notes, "You accept "+tool+", which works on the gateway's host. With a shell there, a guest can read the gateway's secret, "+
				"and so use every agent. With a file tool, it gets at the agent's workspace.")
		case known:
			notes = append(notes, "You accept "+tool+", with which a guest can reach beyond its own sessions.")
		case slices.Contains(report.Offered, tool):
			notes = append(notes, "You accept "+tool+". scopegate does not know what a guest can reach with it.")
		default:
			notes = append(notes, "You accept "+tool+", which scopegate does not know and the agent does not have today. Check its spelling.")
		}
	}
	return notes
}

// consequences says what a plan means, beyond its changes.
func (c *Call) consequences(p *plan, r request) (notes []string) {
	limits := slices.ContainsFunc(p.settings, func(s pairing.Setting) bool { return s.Agent != "" })
	if p.CopyOf != "" {
		notes = append(notes, p.CopyOf+" stays as it is. "+p.AgentID+" gets its model and copies of its "+personaText+", but not your notes, memory or sessions.")
	} else if limits {
		notes = append(notes, "The limit holds for your own chats with "+p.AgentID+" too.")
	}
	if !p.chats && len(p.Terms.SessionKeys) == 0 {
		notes = append(notes, "A guest who cannot chat has no session of its own, so it sees none until you share one with it.")
	}
	if r.As == "" && len(p.Recitable) > 0 {
		notes = append(notes, "No limit on tools keeps the model from reciting those files. To keep them to yourself, share a copy: --as NEWAGENT.")
	}
	if _, shared := c.record(p.AgentID); shared && limits && len(p.accepted) > 0 {
		notes = append(notes, "Earlier guests of "+p.AgentID+" can start no turn while it has a tool that their own grant does not allow.")
	}
	if slices.ContainsFunc(p.settings, func(s pairing.Setting) bool { return s.Agent == "" }) {
		notes = append(notes, "session.notifyOnCreate holds for every agent. Left on, it would put the titles of guests' sessions into your own.")
	}
	return notes
}
