package meter

import (
	"context"
	"errors"
	"slices"
	"time"

	"scopegate/frames"
)

const (
	// soon lets the events that end a run lead to one read.
	soon = 50 * time.Millisecond
	// poll is how often a session with a turn under way is looked at, if no event
	// tells of it. A tab without turns is kept as long, for the events that come late.
	poll = 5 * time.Second
	// stale is how long a session may be silent before "running" is taken for a leftover.
	stale = time.Hour

	firstRead, longestRead = 16, 8192 // messages
	rememberedMessages     = 64
	callPatience           = time.Minute
)

// reading is the part of a tab that a restart may lose.
type reading struct {
	busy    chan struct{} // holds a token during a read
	timer   *time.Timer
	due     time.Time
	heard   []message // from events, since the last read began
	entered []string  // the ids of the latest messages
	active  time.Time // when an event last told of the session
	wasRead bool      // since then
	idleAt  time.Time
	saved   string    // the note as the ledger has it
	adopted bool      // it is known who pays for it, if it was spawned
	queued  bool      // a save in the background has yet to begin
	savedAt time.Time // when the last save began
	urgent  bool      // it has a turn that the disk lacks
}

// schedule has a tab settled after a while, or sooner. It needs mu.
func (m *Meter) schedule(t *tab, after time.Duration) {
	due := time.Now().Add(after)
	if m.stopped || m.tabs[tabKey(t.Key)] != t || t.timer != nil && t.due.Before(due) {
		return
	}
	if t.timer != nil {
		t.timer.Stop()
	}
	t.due, t.timer = due, time.AfterFunc(after, func() {
		m.mu.Lock()
		defer m.mu.Unlock()
		if t.due.Equal(due) && !m.stopped {
			t.timer = nil
			m.work.Go(func() { m.settleInBackground(t) })
		}
	})
}

func (m *Meter) settleInBackground(t *tab) {
	select {
	case m.readers <- struct{}{}:
		defer func() { <-m.readers }()
	case <-m.life.Done():
		return
	}
	ctx, cancel := context.WithTimeout(m.life, callPatience)
	defer cancel()
	if err := m.settle(ctx, t); err != nil {
		m.log.Debug("a session's use could not be read; trying again", "reason", frames.AsError(err).Reason())
	}
}

// Settle charges what a session holds, before that is erased.
func (m *Meter) Settle(ctx context.Context, key string) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	if _, begun := m.ledger.Noted(heardKey); !begun {
		return nil
	}
	var t *tab
	err := m.await(ctx, func() (bool, error) {
		switch t = m.tabs[tabKey(key)]; {
		case m.caughtUp: // until then, a session with use may have no tab
			return true, nil
		case m.outage != nil:
			return true, m.outage
		default:
			return false, context.DeadlineExceeded
		}
	})
	if err == nil && t != nil {
		err = m.settle(ctx, t)
	}
	if err != nil {
		return frames.Unavailable("USAGE_UNREADABLE", "what this session has cost cannot be read at the moment, so it was left as it is; try again")
	}
	return nil
}

// settle charges what a session's transcript holds now.
func (m *Meter) settle(ctx context.Context, t *tab) error {
	m.adopt(ctx, t)
	return m.alone(ctx, t, func() error {
		err := errors.Join(m.read(ctx, t), m.save(t))
		m.mu.Lock()
		defer m.mu.Unlock()
		m.schedule(t, t.nextRead())
		return err
	})
}

// alone runs f while nothing else reads or saves a tab, unless the tab is done with.
func (m *Meter) alone(ctx context.Context, t *tab, f func() error) error {
	select {
	case t.busy <- struct{}{}:
		defer func() { <-t.busy }()
	case <-ctx.Done():
		return ctx.Err()
	}
	m.mu.Lock()
	current := m.tabs[tabKey(t.Key)] == t
	m.mu.Unlock()
	if !current {
		return nil
	}
	return f()
}

// isDone reports whether a tab has nothing left to wait for, and can be forgotten.
func (t *tab) isDone() bool {
	return len(t.Turns)+len(t.heard) == 0 && t.wasRead && time.Since(t.active) >= poll
}

// touch records that something has happened in the session.
func (t *tab) touch() { t.active, t.wasRead = time.Now(), false }

func (t *tab) nextRead() time.Duration {
	switch {
	case slices.ContainsFunc(t.Turns, func(u *turn) bool { return !u.Closed && !u.ended.IsZero() && time.Since(u.ended) < 2*grace }):
		return grace / 3
	case len(t.Turns) > 0 && len(t.owed) == 0 && !slices.ContainsFunc(t.Turns, (*turn).live):
		return doubt
	default:
		return poll
	}
}

// read enters what is new in a session's transcript, and closes the turns that are over.
func (m *Meter) read(ctx context.Context, t *tab) error {
	m.mu.Lock()
	gw, skew, after, since, heard := m.gateway, m.skew, t.After, t.Since.Add(-slack), len(t.heard)
	quiet, live := time.Since(t.active), slices.ContainsFunc(t.Turns, (*turn).live)
	done := t.isDone()
	m.mu.Unlock()
	if done {
		return nil
	}
	if gw == nil {
		return errNotConnected
	}
	// In this order: whatever an idle session did is in its transcript by then.
	var idle bool
	var err error
	if live && quiet >= poll {
		idle, err = gw.isIdle(ctx, t.Key, quiet > stale)
	}
	readAt := time.Now()
	var tail []message
	unread := m.isWrittenOff(t.Key)
	if err == nil && !unread {
		tail, err = gw.transcript(ctx, t.Key, skew, func(m message) bool { return m.id == after || m.at.Before(since) })
	}
	if !unread {
		unread = m.tally(t.Key, err)
		if err != nil && !unread {
			return err
		}
	}

	m.mu.Lock()
	defer m.mu.Unlock()
	if unread {
		t.presumeRun()
	}
	if !idle || time.Since(t.active) < poll {
		t.idleAt = time.Time{}
	} else if t.idleAt.IsZero() {
		t.idleAt = readAt
	}
	t.follow(t.heard[:heard], tail, m.sponsorOf)
	t.heard, t.wasRead = slices.Delete(t.heard, 0, heard), !t.active.After(readAt)
	t.closeTurns(readAt, t.idleAt)
	return nil
}

// follow enters what is new in the tail of the transcript. Before that come the
// messages that events told of and the transcript has lost, as in a reset.
func (t *tab) follow(heard, tail []message, sponsorOf sponsor) {
	last := slices.IndexFunc(tail, func(m message) bool { return m.id == t.After })
	enter := func(m message, isNew bool) {
		if isNew && !slices.Contains(t.entered, m.id) {
			t.entered = append(t.entered[max(0, len(t.entered)-rememberedMessages+1):], m.id)
			t.enter(m, sponsorOf)
		}
		if m.use.Tokens > 0 {
			t.LastReply = m.use
		}
	}
	recent := func(m message) bool { return !m.at.Before(t.Since.Add(-slack)) }
	// A message is stamped with when the work on it began. For a run that the gateway
	// started, that may be long before an event opened the tab.
	justHeard := func(m message) bool { return m.origin.internal && m.isIn(heard) }
	for _, m := range heard {
		if !m.isIn(tail) {
			enter(m, recent(m) || justHeard(m))
		}
	}
	fresh := t.After == "" && t.Payers == nil
	for i, m := range tail {
		if fresh && m.role == reply && !recent(m) { // a run may be under way since before the tab
			t.Working = m.stop == "toolUse"
			t.Unfinished = t.Working
		}
		enter(m, last >= 0 && i > last || last < 0 && recent(m) || justHeard(m))
		t.After = m.id
	}
}

// breather is how long a read or a save of a tab is put off. Each costs more the more
// turns the tab has, so the wait lets several turns share one. A lone turn does not wait.
func (t *tab) breather() time.Duration {
	return min(time.Duration(len(t.Turns)-1)*5*time.Millisecond, grace/3)
}
