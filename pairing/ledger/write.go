package ledger

import (
	"maps"
	"time"
)

// A store keeps what the ledger writes. Its methods are called one at a time.
type store interface {
	// has reports which of the ids were written, and have not passed the horizon since.
	has(ids []entryID) ([]bool, error)
	write(u update) error
	close() error
}

// A batch names what has changed since the last write.
type batch struct {
	accounts map[string]bool
	notes    map[string]bool
	starts   map[startKey]bool // false for one that is dropped
	ids      map[entryID]day   // with the Monday of the entry's week
}

type startKey struct {
	grantID string
	at      int64
}

func newBatch() batch {
	return batch{map[string]bool{}, map[string]bool{}, map[startKey]bool{}, map[entryID]day{}}
}

func (b batch) empty() bool { return len(b.accounts)+len(b.notes)+len(b.starts)+len(b.ids) == 0 }

// An update is a batch with its values. A note that has none was removed.
type update struct {
	batch
	figures map[string]account
	values  map[string]string
	horizon day
}

// writeSoon sees to it that what is waiting gets written. The caller holds l.mu.
func (l *Ledger) writeSoon() {
	if l.timer == nil && !l.closed {
		// A failure is reported, and sets the timer again.
		l.timer = time.AfterFunc(writeDelay, func() { _ = l.flush() })
	}
}

// flush returns once every change made so far is written. Callers that arrive
// during one write share the next.
func (l *Ledger) flush() error {
	l.writing.Lock()
	defer l.writing.Unlock()
	if l.closed {
		return errClosed
	}
	return l.write()
}

// write is flush for a caller that holds l.writing.
func (l *Ledger) write() error {
	u := l.take()
	if u.empty() {
		return nil
	}
	err := l.store.write(u)
	if (err == nil) != (l.failure == nil) { // only a write changes l.failure
		l.report(err)
	}

	l.mu.Lock()
	defer l.mu.Unlock()
	l.failure = err
	if err != nil { // all of it waits again, and what has changed since wins
		maps.Copy(u.accounts, l.waiting.accounts)
		maps.Copy(u.notes, l.waiting.notes)
		maps.Copy(u.starts, l.waiting.starts)
		maps.Copy(u.ids, l.waiting.ids)
		l.waiting = u.batch
		l.writeSoon()
	}
	return err
}

// take returns what is waiting, with its values, and starts a new batch.
func (l *Ledger) take() update {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.timer != nil {
		l.timer.Stop()
		l.timer = nil
	}
	u := update{batch: l.waiting, figures: map[string]account{}, values: map[string]string{}, horizon: l.horizon}
	l.waiting = newBatch()
	for id := range u.accounts {
		u.figures[id] = l.accounts[id].figures()
	}
	for key := range u.notes {
		if value, ok := l.notes[key]; ok {
			u.values[key] = value
		}
	}
	return u
}

// memory is the store of a ledger without a file. It keeps only what the ledger
// itself does not: the ids, by their week.
type memory map[day]map[entryID]bool

func (m memory) has(ids []entryID) ([]bool, error) {
	found := make([]bool, len(ids))
	for _, week := range m {
		for i, id := range ids {
			found[i] = found[i] || week[id]
		}
	}
	return found, nil
}

func (m memory) write(u update) error {
	for id, week := range u.ids {
		if m[week] == nil {
			m[week] = map[entryID]bool{}
		}
		m[week][id] = true
	}
	maps.DeleteFunc(m, func(week day, _ map[entryID]bool) bool { return week < u.horizon })
	return nil
}

func (memory) close() error { return nil }
