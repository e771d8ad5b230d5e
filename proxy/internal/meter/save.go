package meter

import (
	"slices"
	"strconv"
	"time"

	"scopegate/frames"
	"scopegate/pairing/ledger"
)

// saveInBackground has a tab's new turns saved without anyone waiting for it. It needs mu.
func (m *Meter) saveInBackground(t *tab) {
	if t.queued || m.stopped {
		return
	}
	t.queued = true
	m.work.Go(func() {
		for pause := m.untilSave(t); pause > 0; pause = m.untilSave(t) {
			time.Sleep(pause)
		}
		_ = m.alone(m.life, t, func() error { return m.save(t) }) // the tab's timer tries again
	})
}

// untilSave returns how long a save in the background should still wait. A busy tab is
// left to its reads, each of which saves it, unless they stay away.
func (m *Meter) untilSave(t *tab) time.Duration {
	m.mu.Lock()
	defer m.mu.Unlock()
	pause := 2*t.breather() - time.Since(t.savedAt)
	t.queued = pause > 0
	return pause
}

// save writes a tab and its charges in one transaction, or forgets a tab that is done with.
func (m *Meter) save(t *tab) error {
	m.mu.Lock()
	name := tabPrefix + tabKey(t.Key)
	change := ledger.Change{Entries: slices.Clone(t.owed), Notes: map[string]string{}}
	var note string
	if t.isDone() {
		change.Forget = []string{name}
	} else {
		note = string(frames.Encode(t))
		change.Notes[name] = note
	}
	if m.caughtUp {
		change.Notes[heardKey] = strconv.FormatInt(time.Now().Add(-callPatience).UnixMilli(), 10)
	}
	unchanged, urgent := note == t.saved && len(t.owed) == 0, t.urgent || len(t.owed) > 0
	t.urgent, t.savedAt = false, time.Now()
	m.mu.Unlock()

	var err error
	switch {
	case unchanged:
	case urgent:
		err = m.ledger.Apply(change)
	default: // what is lost of this is found again in the transcript
		err = m.ledger.Post(change)
	}

	m.mu.Lock()
	defer m.mu.Unlock()
	if err == nil {
		t.saved, t.owed = note, slices.Delete(t.owed, 0, len(change.Entries))
		if note == "" && t.isDone() {
			delete(m.tabs, tabKey(t.Key))
		}
	}
	m.signal()
	return err
}
