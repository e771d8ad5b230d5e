package meter

import (
	"context"
	"errors"
	"time"

	"scopegate/frames"
)

const (
	// A transcript is written off after mostTries failed reads in a row that span
	// leastTrying, so that a guest cannot hurry that by sending again and again.
	mostTries   = 5
	leastTrying = time.Minute
	// writeOffLife is long, since the next try may cost the connection again.
	writeOffLife = time.Hour
)

// A failure is a series of failed reads of one session. It outlives the session's tab.
type failure struct {
	tries      int
	since      time.Time
	writtenOff time.Time
}

// isWrittenOff reports whether a session is charged by its events and by estimates alone.
func (m *Meter) isWrittenOff(key string) bool {
	f, _ := m.failures.Get(tabKey(key))
	return time.Since(f.writtenOff) < writeOffLife
}

// tally records how a read of a session went, and reports whether that writes it off.
func (m *Meter) tally(key string, err error) (writtenOff bool) {
	if err == nil {
		m.failures.Remove(tabKey(key))
		return false
	}
	if errors.Is(err, context.Canceled) { // the caller left, which says nothing of the session
		return false
	}
	f, known := m.failures.Get(tabKey(key))
	if !known {
		f.since = time.Now()
	}
	f.tries++
	if writtenOff = f.tries >= mostTries && time.Since(f.since) >= leastTrying; writtenOff {
		f.writtenOff = time.Now()
		m.log.Warn("a session's transcript cannot be read, so its use is taken from events or estimated; check the gateway, or delete the session",
			"reason", frames.AsError(err).Reason())
	}
	m.failures.Add(tabKey(key), f)
	return writtenOff
}

// presumeRun takes the turns that only the transcript could tell of to have reached the model.
func (t *tab) presumeRun() {
	for _, u := range t.all(func(u *turn) bool { return !u.Closed && (u.blind || u.Queued) }) {
		t.run(u)
	}
}
