package ledger

import (
	"maps"
	"time"

	"scopegate/methodmap"
)

// OnCrossing has crossed called when a charge takes a grant to 80 or to 100
// percent of the budget that budgetOf gives it, if it has one. Use only grows
// within a period, so each is told once a period unless the budget is raised.
// Both are called with no lock held.
func (l *Ledger) OnCrossing(budgetOf func(grantID string) methodmap.Budget, crossed func(grantID string, percent int)) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.budgetOf, l.crossed = budgetOf, crossed
}

// Watch has changed called, until stop is, whenever a grant is charged or a turn
// is counted against its rate or given back. It must not block.
func (l *Ledger) Watch(changed func(grantID string)) (stop func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	// The map is replaced and never changed, so that tell can read it without the lock.
	l.watchers = maps.Clone(l.watchers)
	l.watchers[&changed] = true
	return func() {
		l.mu.Lock()
		defer l.mu.Unlock()
		l.watchers = maps.Clone(l.watchers)
		delete(l.watchers, &changed)
	}
}

func (l *Ledger) tell(grantID string) {
	l.mu.Lock()
	watchers := l.watchers
	l.mu.Unlock()
	for changed := range watchers {
		(*changed)(grantID)
	}
}

func (l *Ledger) tellCrossings(grantID string, s step, now time.Time) {
	l.mu.Lock()
	budgetOf, crossed := l.budgetOf, l.crossed
	l.mu.Unlock()
	if budgetOf == nil {
		return
	}
	b := budgetOf(grantID)
	for _, percent := range []int{80, 100} {
		if !s.before.used(b.Per, now).reaches(b, percent) && s.after.used(b.Per, now).reaches(b, percent) {
			crossed(grantID, percent)
		}
	}
}
