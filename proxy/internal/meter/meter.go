// Package meter charges what an OpenClaw gateway spends to the grants that caused
// it, and lets a grant start a turn only within its limits.
//
// The gateway does not know scopegate's guests, so each turn is written down in
// its session's tab before it is sent (begin.go). Events say when to look
// (listen.go), and the transcript says what was spent (settle.go): the tab matches
// its prompts to turns and charges each reply under the reply's own id (tab.go).
// A prompt that the gateway wrote itself goes to the grant behind it (sponsor.go).
// So reading twice charges once, and whatever a lost event or a killed process
// leaves out is found by the next read (connect.go).
package meter

import (
	"context"
	"log/slog"
	"maps"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"scopegate/frames"
	"scopegate/pairing/ledger"
)

// The keys of the meter's notes in the ledger.
const (
	tabPrefix = "meter/tab/"
	heardKey  = "meter/heard" // see [Meter.heardUntil]; it is there once a guest has used the gateway
)

const (
	backgroundReads = 4
	remembered      = 16384 // the size of each cache: a gateway makes jobs, sessions and runs without end
)

// A Meter is safe for concurrent use.
type Meter struct {
	ledger  *ledger.Ledger
	isGuest func(grantID string) bool
	log     *slog.Logger

	life    context.Context
	stop    context.CancelFunc
	work    sync.WaitGroup
	readers chan struct{}
	needed  chan struct{}
	// Need says that guests use the gateway, so that the meter wants a connection from now on.
	Need func()

	jobs     *lru.Cache[string, job]
	patrons  *lru.Cache[string, string]     // by spawned session: the grant that pays for it
	guessed  *lru.Cache[string, *turn]      // by run id: turns whose session the gateway has yet to confirm
	sent     *lru.Cache[sending, time.Time] // the latest calls that named a run
	failures *lru.Cache[string, failure]    // of sessions whose last read failed

	mu       sync.Mutex // never held during a call or a write
	tabs     map[string]*tab
	gateway  *gateway
	skew     time.Duration // how far the gateway's clock is ahead
	caughtUp bool
	outage   error
	changed  chan struct{}
	stopped  bool
}

// New returns a meter that goes on where the ledger's notes left off.
func New(l *ledger.Ledger, isGuest func(grantID string) bool, log *slog.Logger) *Meter {
	m := &Meter{
		ledger: l, isGuest: isGuest, log: log,
		readers: make(chan struct{}, backgroundReads), needed: make(chan struct{}), changed: make(chan struct{}),
		jobs: newCache[string, job](), patrons: newCache[string, string](), guessed: newCache[string, *turn](), sent: newCache[sending, time.Time](),
		failures: newCache[string, failure](), tabs: map[string]*tab{},
	}
	m.life, m.stop = context.WithCancel(context.Background())
	m.Need = sync.OnceFunc(m.start)
	for name, note := range l.Notes(tabPrefix) {
		t := new(tab)
		if err := frames.Value(note).Decode(t); err != nil {
			log.Error("a note in the ledger cannot be read, so a turn may go uncharged", "note", name, "error", err.Error())
			continue
		}
		t.busy, t.saved = make(chan struct{}, 1), note
		for _, u := range t.Turns {
			u.in, u.blind, t.budgeted = t, true, t.budgeted || u.Budgeted
		}
		m.tabs[tabKey(t.Key)] = t
	}
	if _, begun := l.Noted(heardKey); begun {
		m.Need()
	}
	return m
}

func newCache[K comparable, V any]() *lru.Cache[K, V] {
	cache, _ := lru.New[K, V](remembered) // fails only on a size below 1
	return cache
}

func (m *Meter) start() {
	if _, begun := m.ledger.Noted(heardKey); !begun {
		// A failure to write is the ledger's to report.
		_ = m.ledger.Post(ledger.Change{Notes: map[string]string{heardKey: strconv.FormatInt(time.Now().UnixMilli(), 10)}})
	}
	close(m.needed)
}

// Needed is closed once the meter wants a connection.
func (m *Meter) Needed() <-chan struct{} { return m.needed }

// Close ends the meter's reads. What is not settled stays in the ledger's notes.
func (m *Meter) Close() {
	m.mu.Lock()
	m.stopped = true
	tabs := slices.Collect(maps.Values(m.tabs))
	m.mu.Unlock()
	m.stop()
	m.work.Wait()
	for _, t := range tabs {
		_ = m.alone(context.Background(), t, func() error { return m.save(t) }) // the ledger reports a failure
	}
}

// tabKey folds a session key as the gateway does.
func tabKey(key string) string { return strings.ToLower(key) }

// tab returns a session's tab, which will be read from since at the latest. It needs mu.
func (m *Meter) tab(key string, since time.Time) *tab {
	t := m.tabs[tabKey(key)]
	if t == nil {
		t = &tab{Key: key, Since: since, reading: reading{busy: make(chan struct{}, 1)}}
		t.Patron, _ = m.patrons.Get(tabKey(key))
		m.tabs[tabKey(key)] = t
	} else if t.After == "" && since.Before(t.Since) {
		t.Since = since
	}
	t.touch()
	m.schedule(t, poll)
	return t
}

// move puts a turn in a session's tab. It needs mu.
func (m *Meter) move(u *turn, key string) {
	if from := u.in; from != nil {
		if tabKey(from.Key) == tabKey(key) || u.Prompt != "" {
			return
		}
		from.Turns = slices.DeleteFunc(from.Turns, func(other *turn) bool { return other == u })
		m.schedule(from, soon)
	}
	u.in = m.tab(key, u.At)
	u.in.Turns, u.in.urgent = append(u.in.Turns, u), true
	u.in.budgeted = u.in.budgeted || u.Budgeted
}

// signal wakes those who wait for a change. It needs mu.
func (m *Meter) signal() {
	close(m.changed)
	m.changed = make(chan struct{})
}
