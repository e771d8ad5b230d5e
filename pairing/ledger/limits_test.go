package ledger

import (
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"scopegate/methodmap"
)

func TestBudgetHoldsToTheEndOfItsPeriod(t *testing.T) {
	for _, c := range []struct{ per, spent, renews, says string }{
		{"day", "2027-03-10 00:00:00", "2027-03-11 00:00:00", "at 00:00 UTC, in 24 hours"},
		{"day", "2027-03-10 23:15:00", "2027-03-11 00:00:00", "at 00:00 UTC, in 45 minutes"},
		{"day", "2027-12-31 23:59:59", "2028-01-01 00:00:00", "in 1 second"},
		{"week", "2027-03-08 00:00:00", "2027-03-15 00:00:00", "on Monday 15 March at 00:00 UTC, in 7 days"},
		{"week", "2027-03-14 12:00:00", "2027-03-15 00:00:00", "at 00:00 UTC, in 12 hours"},
		{"month", "2027-01-31 12:00:00", "2027-02-01 00:00:00", "at 00:00 UTC, in 12 hours"},
		{"month", "2028-02-01 00:00:00", "2028-03-01 00:00:00", "on Wednesday 1 March at 00:00 UTC, in 29 days"},
	} {
		t.Run(c.per+" "+c.spent, func(t *testing.T) {
			at(t, c.spent, func(t *testing.T) {
				l, g := open(t, ""), budgeted(0.05, c.per)
				for _, id := range []string{"a", "b", "c"} {
					start(t, l, g)
					charge(t, l, id)
				}
				e := wantRefused(t, l, g, BudgetExceeded)
				wantEqual(t, "message", e.Message, fmt.Sprintf("You have used up your budget of $0.05 a %s. You can go on again %s.", c.per, c.says))
				wantEqual(t, "retryAfterMs", e.RetryAfterMs, time.Until(date(c.renews)).Milliseconds())

				time.Sleep(time.Until(date(c.renews)) - time.Nanosecond)
				wantRefused(t, l, g, BudgetExceeded)
				farEast := time.Now().In(time.FixedZone("", 14*60*60))
				wantEqual(t, "use as seen from another time zone", l.Used("ana", c.per, farEast).USD(), 0.06)
				time.Sleep(time.Nanosecond)
				start(t, l, g)
				wantEqual(t, "use in the new period", l.Used("ana", c.per, time.Now()), Use{Turns: 1})
			})
		})
	}
}

func TestTotalBudgetNeverRenews(t *testing.T) {
	at(t, "2027-03-10 12:00:00", func(t *testing.T) {
		l, g := open(t, ""), methodmap.Grant{ID: "ana", Terms: methodmap.Terms{Budget: methodmap.Budget{USD: 100, Tokens: 3000, Per: "total"}}}
		charge(t, l, "a", "b")
		time.Sleep(1000 * 24 * time.Hour)
		e := wantRefused(t, l, g, BudgetExceeded)
		wantEqual(t, "message", e.Message, "You have used up your budget of 3,000 tokens. It does not renew; ask the owner to raise it.")
		wantEqual(t, "retryAfterMs", e.RetryAfterMs, 0)
	})
}

func TestChangedBudgetAppliesToWhatWasSpent(t *testing.T) {
	at(t, "2027-03-10 12:00:00", func(t *testing.T) {
		l := open(t, "")
		charge(t, l, "a", "b", "c")
		wantRefused(t, l, budgeted(0.06, "day"), BudgetExceeded)
		start(t, l, budgeted(0.060001, "day"))
		wantError(t, l.Check(budgeted(0.06, "day"), time.Now().AddDate(0, 0, -1)), "used up") // the clock is set back

		time.Sleep(24 * time.Hour)
		start(t, l, budgeted(0.06, "day"))
		wantRefused(t, l, budgeted(0.06, "week"), BudgetExceeded)
	})
}

func TestRateSlidesAndOutlastsARestart(t *testing.T) {
	at(t, "2027-03-10 12:40:00", func(t *testing.T) {
		path := newPath(t)
		l, g := open(t, path), rated(2, "hour")
		start(t, l, g)
		time.Sleep(10 * time.Minute)
		start(t, l, g)
		l = reopen(t, l, path)
		e := wantRefused(t, l, g, RateLimited)
		wantEqual(t, "message", e.Message, "You have reached your limit of 2 turns an hour. You can go on again at 13:40 UTC, in 50 minutes.")

		time.Sleep(time.Duration(e.RetryAfterMs) * time.Millisecond)
		start(t, l, g)
		wantEqual(t, "the next wait", wantRefused(t, l, g, RateLimited).RetryAfterMs, (10 * time.Minute).Milliseconds())
		wantRefused(t, l, rated(3, "day"), RateLimited)
		wantEqual(t, "turns", total(l, "ana").Turns, 3)
	})
}

func TestRateAboveTheStartsThatAreAlwaysKept(t *testing.T) {
	l, g := open(t, ""), rated(keptStarts+5, "day")
	for range g.Rate.Turns {
		start(t, l, g)
	}
	wantRefused(t, l, g, RateLimited)
}

func TestTurnThatIsGivenBackDoesNotCount(t *testing.T) {
	path := newPath(t)
	l, g := open(t, path), rated(2, "day")
	start(t, l, g)
	undo := start(t, l, g)
	undo()
	undo()
	l = reopen(t, l, path)
	wantEqual(t, "turns", total(l, "ana").Turns, 1)
	start(t, l, g)
	wantRefused(t, l, g, RateLimited)
}

func TestRunsOfAJobCountAgainstTheRate(t *testing.T) {
	l := open(t, "")
	must(t, l.Charge(Entry{Grant: "ana", ID: "runs", Use: Use{Turns: 2}}))
	wantRefused(t, l, rated(2, "day"), RateLimited)
}

func TestTurnsAtOnceStayWithinTheRate(t *testing.T) {
	l, now := open(t, newPath(t)), time.Now()
	var started atomic.Int64
	var all sync.WaitGroup
	for range 50 {
		all.Go(func() {
			if _, err := l.Start(rated(7, "day"), now); err == nil {
				started.Add(1)
			}
		})
	}
	all.Wait()
	wantEqual(t, "turns that started", started.Load(), 7)
}
