package meter

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"scopegate/methodmap"
	"scopegate/pairing/ledger"
)

const (
	// slack allows for what is left of the difference between the two clocks.
	slack = 500 * time.Millisecond
	// mergedPrompt starts a prompt into which the gateway has gathered several.
	mergedPrompt   = "[Queued messages while agent was busy]"
	rememberedRuns = 8
)

// flatEstimate stands in for a reply in a session that has had none to go by.
var flatEstimate = ledger.Use{NanoUSD: ledger.NanoUSD(0.02), Tokens: 2000}

// A tab says who pays for the replies in one session. It follows the transcript:
// each prompt is matched to the turn that caused it, and the replies after it go
// to that turn's grant. A prompt that no guest caused is the owner's.
//
// Its exported fields are a note in the ledger, written together with its charges.
type tab struct {
	Key string `json:"key"`
	// Since is where reading starts if the transcript lacks the message After.
	Since time.Time `json:"since"`
	After string    `json:"after,omitzero"`
	Turns []*turn   `json:"turns,omitempty"`

	// Payers share the next reply. There are several if the gateway answers several prompts at once.
	Payers     []payer `json:"payers,omitempty"`
	Unfinished bool    `json:"unfinished,omitzero"` // their reply is not complete
	Steered    bool    `json:"steered,omitzero"`    // it will bear the id of another's run
	Working    bool    `json:"working,omitzero"`    // the last reply called a tool
	// Others are the latest runs that no guest started.
	Others []string `json:"others,omitempty"`

	// Parent is the session that spawned this one, and Patron the grant that pays for it.
	Parent string `json:"parent,omitzero"`
	Patron string `json:"patron,omitzero"`
	// Acting is the grant whose turn last called a tool, and so may have spawned a session.
	Acting string `json:"acting,omitzero"`

	LastReply ledger.Use `json:"lastReply,omitzero"`
	LastRun   string     `json:"lastRun,omitzero"`

	budgeted bool           // it has had a turn of a grant with a budget; if not, no turn need look for one
	owed     []ledger.Entry // what the ledger has yet to be given
	reading  `json:"-"`
}

// A payer is a grant and its turn. The zero value is the owner, and a turn without a grant pays nothing.
type payer struct {
	Grant string `json:"grant,omitzero"`
	Turn  string `json:"turn,omitzero"`
}

// enter takes in the next message of the transcript.
func (t *tab) enter(m message, sponsorOf sponsor) {
	switch m.role {
	case prompt:
		t.ask(m, sponsorOf)
	case reply:
		t.answer(m, t.payersOf(m, sponsorOf))
	case summary:
		t.summarize(m)
	case notice:
		for _, p := range t.Payers {
			if u := t.turn(p); u != nil && !u.Ran { // a command
				u.blind = false
			}
		}
	case other:
	}
}

// ask takes in a prompt, and works out who pays for the replies that follow it.
func (t *tab) ask(m message, sponsorOf sponsor) {
	turns := t.causes(m)
	if turns == nil {
		grant := cmp.Or(t.Patron, sponsorOf(t, m.origin))
		// The gateway is taking up a run again, as after its restart, so the payers stay the same.
		if m.origin == (origin{internal: true}) && t.Patron == "" && (grant == "" || len(t.Payers) > 0) {
			t.Unfinished = true
			return
		}
		if grant != "" {
			turns = []*turn{t.unasked(grant, m)}
		}
	}
	// A prompt joins an unfinished run if the gateway steered it there or, on a release
	// that names no runs, if nothing shows that it has a run of its own.
	ownRun := slices.ContainsFunc(turns, func(u *turn) bool { return u.Ran && !u.Queued })
	joins := t.Unfinished && (m.steered || m.run == "" && !ownRun && !m.origin.wake)
	if !joins {
		t.Payers, t.Working = nil, false
	}
	midRun := joins && (m.steered || t.Working)
	t.Unfinished, t.Steered = true, m.steered
	for _, u := range turns {
		u.Prompt = m.id
		p := u.payer()
		// What it adds to another's run cannot be told from what that run would have cost.
		if midRun && !u.isUnasked() && !slices.ContainsFunc(t.Payers, func(other payer) bool { return other.Grant == u.Grant }) {
			p.Grant = ""
		}
		t.Payers = append(t.Payers, p)
		// The run was counted by Begin. An empty entry takes the id under which a later
		// read, without this turn, would count it again.
		if u.Job != "" {
			t.owed = append(t.owed, ledger.Entry{Grant: u.Grant, ID: "turn/" + m.id, At: m.at})
		}
		if u.Queued || u.blind { // so no event will say that it runs
			t.run(u)
		}
	}
	if turns == nil {
		t.Payers = append(t.Payers, payer{})
		t.Others = append(t.Others[max(0, len(t.Others)-rememberedRuns+1):], m.run)
	}
}

// causes returns the turns that a prompt is for.
func (t *tab) causes(m message) []*turn {
	if known := t.all(func(u *turn) bool { return u.Prompt == m.id }); known != nil {
		return known
	}
	waiting := t.all(func(u *turn) bool {
		return u.Prompt == "" && u.Kind != methodmap.Summary && !m.at.Before(u.At.Add(-slack))
	})
	if named := first(waiting, func(u *turn) bool { return m.run != "" && u.RunID == m.run }); named != nil {
		return named
	}
	if ofJob := first(waiting, func(u *turn) bool { return u.Job != "" && u.Job == m.origin.job }); ofJob != nil {
		return ofJob
	}
	// A prompt that names another run can only be that of a turn whose run the gateway named.
	waiting = slices.DeleteFunc(waiting, func(u *turn) bool { return u.Job != "" || m.run != "" && u.RunID != "" })
	if len(waiting) == 0 {
		return nil
	}
	words := wordsOf(m.text)
	if strings.Contains(m.text, mergedPrompt) {
		if merged := slices.DeleteFunc(waiting, func(u *turn) bool { return !u.Cue.in(words) && (!u.mayBe(m) || !u.Queued) }); len(merged) > 0 {
			return merged
		}
		return nil
	}
	for _, fits := range []func(*turn) bool{
		func(u *turn) bool { return u.Cue.ends(words) && u.Ran },
		func(u *turn) bool { return u.Cue.ends(words) },
		func(u *turn) bool { return u.Cue.in(words) },
		func(u *turn) bool {
			return u.mayBe(m) && u.Kind == methodmap.Message && (u.Ran || u.Queued || u.blind)
		},
	} {
		if found := first(waiting, fits); found != nil {
			return found
		}
	}
	return nil
}

// unasked opens a turn for a prompt that a grant's job or agent wrote.
func (t *tab) unasked(grant string, m message) *turn {
	// Of these, only the run of a job counts as a turn of its own.
	u := &turn{ID: m.id, Grant: grant, Kind: methodmap.Message, At: m.at, Queued: true, Counted: !m.origin.cron}
	t.Turns = append(t.Turns, u)
	return u
}

// payersOf returns who pays for a reply.
func (t *tab) payersOf(m message, sponsorOf sponsor) []payer {
	named := t.all(func(u *turn) bool { return u.RunID == m.run && (u.Prompt != "" || u.Ran) })
	switch {
	case m.run == "" || t.Steered && (t.Unfinished || m.run == t.LastRun):
		return t.Payers
	case named != nil:
		return []payer{named[len(named)-1].payer()}
	case m.origin.report && t.all(func(u *turn) bool { return u.isUnasked() && !u.Closed }) == nil: // unless its prompt showed
		return []payer{{Grant: sponsorOf(t, m.origin)}}
	case slices.Contains(t.Others, m.run):
		return nil
	default:
		return t.Payers
	}
}

// answer charges a reply. Unless it calls a tool, it closes the turns of its payers.
func (t *tab) answer(m message, payers []payer) {
	t.LastRun, t.Unfinished = m.run, m.stop == "toolUse"
	t.Working = t.Unfinished
	if t.Working {
		t.Acting = ""
	}
	t.split(m.id, m.at, m.use, payers)
	for _, p := range payers {
		u := t.turn(p)
		if t.Unfinished {
			t.Acting = cmp.Or(t.Acting, p.Grant)
		}
		if u == nil {
			continue
		}
		if m.stop != "error" || m.use.Tokens > 0 {
			t.run(u)
		}
		// A reply without figures was paid for all the same, unless the model refused it.
		if m.use.Tokens == 0 && m.stop != "error" && p.Grant != "" {
			t.estimate(u)
		}
		u.Closed = !t.Unfinished
		if u.Closed {
			u.Answered = true
		}
	}
}

// summarize charges a compaction, whose cost no release reports, to the turn that led to it.
func (t *tab) summarize(m message) {
	waiting := t.all(func(u *turn) bool { return u.Prompt == "" && !m.at.Before(u.At.Add(-slack)) })
	if asked := first(waiting, func(u *turn) bool { return u.Kind == methodmap.Summary }); asked != nil {
		u := asked[0]
		t.run(u)
		t.estimate(u)
		u.Prompt, u.Closed, u.Answered = m.id, true, true
		return
	}
	if t.Unfinished || m.run != "" && m.run == t.LastRun {
		t.split(m.id, m.at, t.likelyReply(), t.Payers)
	} else if open := first(waiting, func(u *turn) bool { return !u.Closed }); open != nil {
		t.split(m.id, m.at, t.likelyReply(), []payer{open[0].payer()})
	}
}

// split charges use in equal parts. The first payer gets what does not divide.
func (t *tab) split(id string, at time.Time, use ledger.Use, payers []payer) {
	n := int64(len(payers))
	for i, p := range payers {
		part, partID := ledger.Use{NanoUSD: use.NanoUSD / n, Tokens: use.Tokens / n}, id
		if i == 0 {
			part.NanoUSD, part.Tokens = part.NanoUSD+use.NanoUSD%n, part.Tokens+use.Tokens%n
		} else {
			partID += "/" + p.Turn
		}
		if p.Grant != "" && part != (ledger.Use{}) {
			t.owed = append(t.owed, ledger.Entry{Grant: p.Grant, ID: partID, At: at, Use: part})
		}
	}
}

func (t *tab) likelyReply() ledger.Use { return cmp.Or(t.LastReply, flatEstimate) }

// estimate charges a turn, once, for a call to the model that was not reported.
func (t *tab) estimate(u *turn) {
	t.owed = append(t.owed, ledger.Entry{Grant: u.Grant, ID: "estimate/" + u.ID, Use: t.likelyReply()})
}

// run records that a turn has reached the model, even one that was given up on.
func (t *tab) run(u *turn) {
	if !u.Ran && !u.Answered {
		u.Closed, u.ended = false, time.Time{}
	}
	u.Ran = true
	if !u.Counted {
		u.Counted = true
		t.owed = append(t.owed, ledger.Entry{Grant: u.Grant, ID: "turn/" + u.ID, At: u.At, Use: ledger.Use{Turns: 1}})
	}
}

func (t *tab) turn(p payer) *turn {
	if i := slices.IndexFunc(t.Turns, func(u *turn) bool { return u.ID == p.Turn }); i >= 0 {
		return t.Turns[i]
	}
	return nil
}

// all returns the turns that match, oldest first, or nil.
func (t *tab) all(match func(*turn) bool) (found []*turn) {
	for _, u := range t.Turns {
		if match(u) {
			found = append(found, u)
		}
	}
	return found
}

// first returns a list of the first turn that matches, or nil.
func first(turns []*turn, match func(*turn) bool) []*turn {
	if i := slices.IndexFunc(turns, match); i >= 0 {
		return []*turn{turns[i]}
	}
	return nil
}
