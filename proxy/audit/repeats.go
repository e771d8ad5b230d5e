package audit

import (
	"log/slog"
	"sync"
	"time"
)

const (
	// repeatsFor is how long the repeats of a refusal are counted before they get a line.
	repeatsFor = 10 * time.Minute
	// Beyond mostCounted different refusals, each repeat of a further one gets its own line.
	mostCounted = 1024
)

// repeats counts the refusals that have had a line lately. Some clients poll a
// method that is closed to them for as long as they are open.
type repeats struct {
	mu      sync.Mutex
	counted map[Refused]*count
}

type count struct {
	n   int
	due *time.Timer
}

// isRepeat reports whether r has been counted instead of needing a line now.
func (l *Log) isRepeat(r Refused) bool {
	l.repeats.mu.Lock()
	defer l.repeats.mu.Unlock()
	if c := l.repeats.counted[r]; c != nil {
		c.n++
		return true
	}
	if len(l.repeats.counted) < mostCounted {
		l.repeats.counted[r] = &count{due: time.AfterFunc(repeatsFor, func() { l.report(r) })}
	}
	return false
}

// report writes the count of r's repeats. If there were none, the next is news again.
func (l *Log) report(r Refused) {
	l.repeats.mu.Lock()
	defer l.repeats.mu.Unlock()
	c := l.repeats.counted[r]
	if c == nil || c.n == 0 {
		delete(l.repeats.counted, r)
		return
	}
	l.writeRefusal(r, slog.Int("repeats", c.n))
	c.n = 0
	c.due.Reset(repeatsFor)
}

// Flush writes the counts that are not due yet. It is for shutdown.
func (l *Log) Flush() {
	l.repeats.mu.Lock()
	defer l.repeats.mu.Unlock()
	for r, c := range l.repeats.counted {
		if c.due.Stop(); c.n > 0 {
			l.writeRefusal(r, slog.Int("repeats", c.n))
		}
	}
	clear(l.repeats.counted)
}
