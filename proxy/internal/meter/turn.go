package meter

import (
	"slices"
	"time"

	"scopegate/methodmap"
)

const (
	// grace is how long after a run's end its last reply may still reach the transcript.
	grace = 1500 * time.Millisecond
	// doubt is how long a session may look idle while the gateway sets a turn up.
	doubt = 30 * time.Second
	// queueLife is how long a turn that was given up on may still come out of the gateway's queue.
	queueLife = 10 * time.Minute
	// mostGivenUp bounds a tab, since commands count against no limit.
	mostGivenUp = 64
)

// A turn is something that a grant asked of a model.
type turn struct {
	ID    string         `json:"id"`
	Grant string         `json:"grant"`
	Kind  methodmap.Cost `json:"kind"`
	At    time.Time      `json:"at"`
	RunID string         `json:"runId,omitzero"`
	Job   string         `json:"job,omitzero"`
	Cue   cue            `json:"cue,omitzero"`

	// Budgeted says that its grant has a budget.
	Budgeted bool `json:"budgeted,omitzero"`
	// Queued says that it runs later, or under an id that the gateway picks.
	Queued bool `json:"queued,omitzero"`
	// Prompt is its message in the transcript, once that is found.
	Prompt   string `json:"prompt,omitzero"`
	Counted  bool   `json:"counted,omitzero"`  // the ledger has it among the grant's turns
	Ran      bool   `json:"ran,omitzero"`      // a model was asked
	Answered bool   `json:"answered,omitzero"` // its last reply is charged
	// Closed says that it is not among those that the grant is running.
	Closed bool `json:"closed,omitzero"`

	in       *tab
	blind    bool      // some of its events may have been missed
	ended    time.Time // when the gateway said that it was over
	closedAt time.Time
	undo     func() // takes it off the grant's turns
}

func (u *turn) payer() payer { return payer{u.Grant, u.ID} }

// mayBe reports whether a prompt that lacks the turn's cue may be its message, rewritten.
func (u *turn) mayBe(m message) bool {
	return u.Cue.Loose && !u.Closed && (!m.origin.internal || u.Cue.Bracket)
}

// giveUp closes a turn that has not reached a model. It still pays if it does after all.
func (u *turn) giveUp(now time.Time) {
	u.Closed, u.closedAt = true, now
	if u.undo != nil {
		u.undo()
		u.Counted, u.undo = false, nil
	}
}

// closeTurns closes the turns that will get no reply, and drops those that are
// done with. The transcript was read after readAt, and the session had then been
// seen idle since idleAt, if that is set.
func (t *tab) closeTurns(readAt, idleAt time.Time) {
	t.Turns = slices.DeleteFunc(t.Turns, func(u *turn) bool {
		ended := !u.ended.IsZero() && !u.ended.After(readAt)
		idle := !idleAt.IsZero() && (u.Prompt != "" || readAt.Sub(idleAt) > doubt && readAt.Sub(u.At) > doubt)
		if u.Queued && u.Prompt == "" && !idleAt.IsZero() {
			u.Cue.Loose = false // an idle session has dropped it, so only its own words can still find it
		}
		switch {
		case u.Closed:
		case !u.Ran && (ended || idle):
			u.giveUp(readAt)
		case idle || ended && readAt.Sub(u.ended) >= grace:
			t.estimate(u)
			u.Closed, u.closedAt = true, readAt
		default:
			return false
		}
		if !u.Answered && slices.Contains(t.Payers, u.payer()) {
			t.Unfinished = false
		}
		if u.Answered { // a run may go on after a complete reply, as when it tries again
			return ended || !idleAt.IsZero()
		}
		if u.closedAt.IsZero() {
			u.closedAt = readAt
		}
		return readAt.Sub(u.closedAt) > u.afterlife()
	})
	t.dropOldestGivenUp()
}

func (t *tab) dropOldestGivenUp() {
	givenUp := func(u *turn) bool { return u.Closed && !u.Ran && !u.Answered }
	surplus := len(t.all(givenUp)) - mostGivenUp
	t.Turns = slices.DeleteFunc(t.Turns, func(u *turn) bool {
		if surplus <= 0 || !givenUp(u) {
			return false
		}
		surplus--
		return true
	})
}

// afterlife is how long a turn that closed without a reply is still looked for.
func (u *turn) afterlife() time.Duration {
	if u.Queued && u.Prompt == "" {
		return queueLife
	}
	return doubt
}

// live reports whether the gateway may be at work on the turn.
func (u *turn) live() bool { return !u.Closed || u.Answered && u.ended.IsZero() }

// isUnasked reports whether the turn was first seen in the transcript: see [tab.unasked].
func (u *turn) isUnasked() bool { return u.ID == u.Prompt }
