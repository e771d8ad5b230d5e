// Package hold keeps a guest's cron jobs from running while the guest may start no turn.
//
// The gateway runs a job by itself, so there is no call to refuse. The job is
// disabled instead, and enabled again when the guest may go on. A note in the
// ledger, written first, tells it from a job that a person has disabled. Each pass
// starts from what the gateway and the notes say, so a kill leaves nothing half done.
package hold

import (
	"context"
	"errors"
	"log/slog"
	"math"
	"sync"
	"sync/atomic"
	"time"

	"scopegate/frames"
	"scopegate/methodmap"
	"scopegate/pairing"
	"scopegate/pairing/ledger"
)

const (
	// mostJobs is how many enabled jobs a grant with a budget may have. Those that fall due together all run.
	mostJobs = 2
	// recheck bounds each wait for a limit to lift, since a timer stands still while the machine sleeps.
	recheck = 30 * time.Second
	// outageGrace lets a gateway restart without every job being switched off and on.
	outageGrace = 30 * time.Second
	// The pause between passes starts short, and doubles for as long as they fail.
	firstPause, longestPause = 100 * time.Millisecond, 5 * time.Second
)

var errUnmetered = frames.Unavailable("USAGE_UNREADABLE",
	"your access has a budget, and what you have used is not known at the moment, so your jobs cannot run; try again")

// A Connect calls use with an admin's connection to the gateway, and its hello.
type Connect func(ctx context.Context, use func(admin methodmap.Gateway, hello frames.Value) error) error

// A Holder is safe for concurrent use.
type Holder struct {
	guests  *pairing.Authority
	ledger  *ledger.Ledger
	connect Connect
	log     *slog.Logger
	wake    chan struct{}

	// passing keeps guests from changing jobs between a pass's list and its writes.
	passing sync.RWMutex
	// counting keeps two calls from taking a budget's last place for a job.
	counting sync.Mutex
	// held has the grant of each job that has a note. Only Run uses it.
	held map[string]string

	unmetered atomic.Bool // use has been unreadable for outageGrace

	mu     sync.Mutex
	outage time.Time       // since when use cannot be read
	stale  map[string]bool // the grants to look at again
	// owners has how many jobs each grant may have enabled or held, so that most cost the gateway no call.
	owners map[string]int
	listed bool // a pass has filled owners; until then any grant may have jobs
}

// New returns a holder that goes on where the ledger's notes left off.
func New(guests *pairing.Authority, connect Connect, log *slog.Logger) *Holder {
	h := &Holder{
		guests: guests, ledger: guests.Ledger(), connect: connect, log: log,
		wake: make(chan struct{}, 1), stale: map[string]bool{}, owners: map[string]int{},
	}
	h.held = h.noted()
	return h
}

// Run holds and releases jobs until ctx ends. The token file must be in force.
func (h *Holder) Run(ctx context.Context) {
	defer h.ledger.Watch(h.touch)()
	changed := h.touchAll()
	for {
		h.settle(ctx)
		select {
		case <-changed:
			changed = h.touchAll()
		case <-h.wake:
		case <-h.nextRelease():
		case <-ctx.Done():
			return
		}
	}
}

// Metered says whether use can be read, and is to be told again for as long as it
// cannot. Nothing is charged meanwhile, so no budget would stop a job.
func (h *Holder) Metered(readable bool) {
	h.mu.Lock()
	if readable {
		h.outage = time.Time{}
	} else if h.outage.IsZero() {
		h.outage = time.Now()
	}
	unmetered := !readable && time.Since(h.outage) >= outageGrace
	h.mu.Unlock()
	if h.unmetered.Swap(unmetered) != unmetered {
		h.touchAll()
	}
}

// touchAll has every guest looked at again, and returns a channel that is closed when they change.
func (h *Holder) touchAll() <-chan struct{} {
	all, changed := h.guests.Guests()
	for g := range all {
		h.touch(g.Grant.ID)
	}
	return changed
}

// touch has a grant looked at again.
func (h *Holder) touch(grantID string) {
	h.mu.Lock()
	h.stale[grantID] = true
	h.mu.Unlock()
	select {
	case h.wake <- struct{}{}:
	default:
	}
}

// settle makes passes, if any is called for, until one finds nothing to do or ctx ends.
func (h *Holder) settle(ctx context.Context) {
	if !h.due() {
		return
	}
	complained := false
	for pause := firstPause; ; {
		err := h.connect(ctx, h.pass)
		switch {
		case err == nil:
			return
		case errors.Is(err, errAgain):
			pause = firstPause
		default:
			if !complained && ctx.Err() == nil {
				// The gateway's own words may quote a job.
				h.log.Warn("a guest's cron jobs could not be held or released; trying again", "reason", frames.AsError(err).Reason())
			}
			complained, pause = true, min(2*pause, longestPause)
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return
		}
	}
}

// due reports whether a grant may have a job to hold, or has one to let go of.
func (h *Holder) due() bool {
	h.mu.Lock()
	jobs := map[string]int{}
	for id := range h.stale {
		if !h.listed {
			jobs[id] = math.MaxInt
		} else if n, owns := h.owners[id]; owns {
			jobs[id] = n
		}
	}
	h.stale = map[string]bool{}
	h.mu.Unlock()

	for id, n := range jobs {
		if s := h.stanceOf(id); s.waits != nil || s.tooMany(n) {
			return true
		}
	}
	for _, id := range h.held {
		if h.stanceOf(id).waits == nil {
			return true
		}
	}
	return false
}

// nextRelease fires when time alone may have freed a job. It is nil if none is held.
func (h *Holder) nextRelease() <-chan time.Time {
	if len(h.held) == 0 {
		return nil
	}
	wait := recheck
	for _, id := range h.held {
		if why := h.stanceOf(id).waits; why == nil {
			wait = 0
		} else if ms := frames.AsError(why).RetryAfterMs; ms > 0 {
			wait = min(wait, time.Duration(ms)*time.Millisecond)
		}
	}
	return time.After(wait)
}

// A stance is what a grant's jobs may do now.
type stance struct {
	grant methodmap.Grant
	ended bool  // its access is over, or it is no guest's
	waits error // why it may start no turn for the time being
}

// tooMany reports whether the grant may not have that many jobs enabled.
func (s stance) tooMany(jobs int) bool {
	return jobs > mostJobs && s.grant.Budget != methodmap.Budget{}
}

func (h *Holder) stanceOf(grantID string) stance {
	g, isGuest := h.guests.Guest(grantID)
	switch err := h.guests.Check(grantID); {
	case !isGuest || err != nil && frames.AsError(err).Reason() != "GRANT_PAUSED":
		return stance{ended: true}
	case err != nil:
		return stance{grant: g.Grant, waits: err}
	case h.unmetered.Load() && g.Grant.Budget != methodmap.Budget{}:
		return stance{grant: g.Grant, waits: errUnmetered}
	default:
		return stance{grant: g.Grant, waits: h.ledger.MayStart(g.Grant, time.Now())}
	}
}
