// Package ledger records what each grant has used, and says whether it may start a turn.
//
// Every question is answered from memory. A change is made in memory first and
// then written, together with any others that wait, in one transaction. So the
// file always holds the ledger as it was at some moment, and a write that fails
// loses nothing: it is tried again, and meanwhile no grant with a budget starts a turn.
package ledger

import (
	"errors"
	"strings"
	"sync"
	"time"

	"scopegate/methodmap"
)

// writeDelay is how long a change that nobody waits for stays in memory only.
const writeDelay = time.Second

// A Ledger is safe for concurrent use.
type Ledger struct {
	// writing is held during a write, and is taken before mu. Readers need only
	// mu, so they never wait for the disk.
	writing sync.Mutex
	store   store
	report  func(error)

	mu       sync.Mutex
	accounts map[string]*account
	notes    map[string]string
	horizon  day   // entries from before it are no longer told apart
	waiting  batch // what the store does not have yet
	failure  error // of the last write
	timer    *time.Timer
	closed   bool

	budgetOf func(grantID string) methodmap.Budget
	crossed  func(grantID string, percent int)
	watchers map[*func(grantID string)]bool
}

// Open opens the ledger at path, and makes it if there is none. With an empty
// path the ledger is kept in memory only.
func Open(path string) (*Ledger, error) {
	l := &Ledger{
		store:    memory{},
		report:   func(error) {},
		accounts: map[string]*account{},
		notes:    map[string]string{},
		waiting:  newBatch(),
		watchers: map[*func(string)]bool{},
	}
	if path == "" {
		return l, nil
	}
	f, err := openFile(path, l.load)
	if err != nil {
		return nil, err
	}
	l.store = f
	return l, nil
}

// Close writes what is waiting and releases the file.
func (l *Ledger) Close() error {
	l.writing.Lock()
	defer l.writing.Unlock()
	l.mu.Lock()
	again := l.closed
	l.closed = true
	l.mu.Unlock()
	if again {
		return nil
	}
	return errors.Join(l.write(), l.store.close())
}

// OnFailure has report called when writes begin to fail, and with nil when they
// succeed again. The error is meant for the owner. Report may not change the ledger.
func (l *Ledger) OnFailure(report func(error)) {
	l.writing.Lock()
	defer l.writing.Unlock()
	l.report = report
}

// Used returns what a grant has used in the day, week or month that now falls
// in. With any other period it returns the total.
func (l *Ledger) Used(grantID, per string, now time.Time) Use {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.accounts[grantID].used(per, now)
}

// Days returns what a grant used on each of the last n days, ending with today.
// The ledger keeps [KeptDays] of them.
func (l *Ledger) Days(grantID string, n int, now time.Time) []Use {
	l.mu.Lock()
	defer l.mu.Unlock()
	uses := make([]Use, max(n, 0))
	if a := l.accounts[grantID]; a != nil {
		for _, d := range a.days {
			if ago := int(dayOf(now) - d.Day); 0 <= ago && ago < n {
				uses[n-1-ago] = d.Use
			}
		}
	}
	return uses
}

// Forget removes a note, and returns once that is written.
func (l *Ledger) Forget(key string) error { return l.Apply(Change{Forget: []string{key}}) }

// Noted returns the note under a key.
func (l *Ledger) Noted(key string) (value string, ok bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	value, ok = l.notes[key]
	return value, ok
}

// Notes returns the notes whose keys start with prefix, by their whole keys.
// It looks at every note, so it does not belong on the path of a turn.
func (l *Ledger) Notes(prefix string) map[string]string {
	l.mu.Lock()
	defer l.mu.Unlock()
	found := map[string]string{}
	for key, value := range l.notes {
		if strings.HasPrefix(key, prefix) {
			found[key] = value
		}
	}
	return found
}

// change returns a grant's account, and marks it to be written.
func (l *Ledger) change(grantID string) *account {
	l.waiting.accounts[grantID] = true
	l.writeSoon()
	return l.account(grantID)
}

func (l *Ledger) account(grantID string) *account {
	a := l.accounts[grantID]
	if a == nil {
		a = &account{}
		l.accounts[grantID] = a
	}
	return a
}
