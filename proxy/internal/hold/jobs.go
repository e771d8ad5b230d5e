package hold

import (
	"cmp"
	"errors"
	"slices"
	"strings"

	"scopegate/frames"
	"scopegate/methodmap"
	"scopegate/pairing/ledger"
)

// notePrefix and the id of a held job make the key of its note, whose value is its grant.
const notePrefix = "hold/"

// errAgain asks for another pass, and is no failure.
var errAgain = errors.New("a job was changed, and its grant may have changed meanwhile")

// noted returns the grant of each job that has a note.
func (h *Holder) noted() map[string]string {
	held := map[string]string{}
	for key, grantID := range h.ledger.Notes(notePrefix) {
		held[strings.TrimPrefix(key, notePrefix)] = grantID
	}
	return held
}

// A plan is what one pass changes.
type plan struct {
	notes           ledger.Change
	disable, enable []frames.Value
}

// pass takes each job one step towards what its grant allows.
func (h *Holder) pass(admin methodmap.Gateway, hello frames.Value) error {
	h.passing.Lock()
	defer h.passing.Unlock()
	jobs, err := methodmap.AllJobs(admin)
	if err != nil {
		return err
	}
	p := plan{notes: ledger.Change{Notes: map[string]string{}}}
	owners := map[string]int{}
	gone := h.noted() // what is left of it at the end was removed at the gateway
	slices.SortFunc(jobs, oldestFirst)
	for _, job := range jobs {
		id, grantID := job.Get("id").Text(), ownerOf(job)
		if grantID == "" {
			continue
		}
		_, held := gone[id]
		delete(gone, id)
		s, n := h.stanceOf(grantID), owners[grantID]
		if held || job.Get("enabled").IsTrue() {
			n++
		}
		owners[grantID] = n
		p.add(job, held, s.tooMany(n), s, hello)
	}
	for id := range gone {
		p.notes.Forget = append(p.notes.Forget, notePrefix+id)
	}
	h.mu.Lock()
	h.owners, h.listed = owners, true
	h.mu.Unlock()

	// A note that the disk refuses holds in memory, and is no reason to let a job spend.
	_ = h.ledger.Apply(p.notes)
	h.held = h.noted()
	err = errors.Join(h.setEnabled(admin, p.disable, false), h.setEnabled(admin, p.enable, true))
	if err == nil && len(p.disable)+len(p.enable) > 0 {
		return errAgain
	}
	return err
}

func oldestFirst(a, b frames.Value) int {
	madeA, _ := a.Get("createdAtMs").Int()
	madeB, _ := b.Get("createdAtMs").Int()
	return cmp.Or(cmp.Compare(madeA, madeB), cmp.Compare(a.Get("id").Text(), b.Get("id").Text()))
}

func ownerOf(job frames.Value) string { return methodmap.GrantOfSession(job.Get("sessionKey").Text()) }

// add plans a job's next step. A note goes only once the job is seen to be as it
// should stay: the sweep of a grant that ends passes over a job that is still disabled.
// A surplus job, from before its grant had a budget, stays disabled until someone enables it.
func (p *plan) add(job frames.Value, held, surplus bool, s stance, hello frames.Value) {
	note, enabled := notePrefix+job.Get("id").Text(), job.Get("enabled").IsTrue()
	// The gateway disables this one by itself, and might run it again if it were enabled later.
	lastRun := job.Get("schedule", "kind").Is("at") && !job.Get("state", "runningAtMs").IsNull()
	switch lost := held && (surplus || s.ended || !s.grant.KeepsJob(hello, job)); {
	case enabled && (lost || surplus):
		p.disable = append(p.disable, job)
	case lost, held && enabled && s.waits == nil:
		p.notes.Forget = append(p.notes.Forget, note)
	case held && s.waits == nil:
		p.enable = append(p.enable, job)
	case enabled && s.waits != nil && !lastRun:
		p.notes.Notes[note] = s.grant.ID
		p.disable = append(p.disable, job)
	}
}

// setEnabled enables or disables jobs. One that the gateway refuses does not hold up the others.
func (h *Holder) setEnabled(admin methodmap.Gateway, jobs []frames.Value, enabled bool) error {
	var problems []error
	for _, job := range jobs {
		_, err := admin("cron.update", job.Only("id").With("patch", frames.Object().With("enabled", frames.Bool(enabled))))
		if err == nil {
			h.log.Info("switched a guest's cron job", "grant", ownerOf(job), "job", job.Get("id").Text(), "enabled", enabled)
			continue
		}
		problems = append(problems, err)
		if e := frames.AsError(err); e.Retryable || !e.FromGateway() { // 2026.9 takes 30 writes a minute
			break
		}
	}
	return errors.Join(problems...)
}
