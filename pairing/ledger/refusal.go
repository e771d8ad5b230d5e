package ledger

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"scopegate/frames"
	"scopegate/methodmap"
)

// The values of [frames.Error.Reason] for a turn that a limit keeps from starting.
const (
	BudgetExceeded = "BUDGET_EXCEEDED"
	RateLimited    = "RATE_LIMITED"
)

var errUnrecorded = frames.Unavailable("USAGE_UNAVAILABLE",
	"Your use cannot be recorded just now, so nothing new can start. Try again shortly, and tell the owner if it lasts.")

// Neither refusal is marked retryable: clients take that to mean "at once, and
// without telling the user".
func overBudget(b methodmap.Budget, used Use, now time.Time) *frames.Error {
	amount := dollars(b.USD)
	if b.Tokens > 0 && used.Tokens >= b.Tokens {
		amount = count(b.Tokens, "token")
	}
	_, next, renews := period(b.Per, now)
	if !renews {
		return frames.Errorf(frames.CodeForbidden, BudgetExceeded,
			"You have used up your budget of %s. It does not renew; ask the owner to raise it.", amount)
	}
	e := frames.Errorf(frames.CodeForbidden, BudgetExceeded,
		"You have used up your budget of %s a %s. You can go on again %s.", amount, b.Per, when(now, next.start()))
	e.RetryAfterMs = roundUp(next.start().Sub(now), time.Millisecond)
	return e
}

func overRate(r methodmap.Rate, now, free time.Time) *frames.Error {
	per := "a " + r.Per
	if r.Per == "hour" {
		per = "an hour"
	}
	e := frames.Errorf(frames.CodeForbidden, RateLimited,
		"You have reached your limit of %s %s. You can go on again %s.", count(int64(r.Turns), "turn"), per, when(now, free))
	e.RetryAfterMs = roundUp(free.Sub(now), time.Millisecond)
	return e
}

// when gives both the time and the wait, since the guest's time zone is not known.
func when(now, then time.Time) string {
	wait := then.Sub(now)
	if wait <= time.Minute {
		return "in " + count(roundUp(wait, time.Second), "second")
	}
	minute := then.Add(time.Minute - 1).Truncate(time.Minute).UTC()
	at := minute.Format("at 15:04 UTC")
	if wait > 24*time.Hour {
		at = minute.Format("on Monday 2 January ") + at
	}
	switch {
	case wait < 2*time.Hour:
		return at + ", in " + count(roundUp(wait, time.Minute), "minute")
	case wait < 48*time.Hour:
		return at + ", in " + count(int64(wait.Round(time.Hour)/time.Hour), "hour")
	}
	return at + ", in " + count(int64((wait+12*time.Hour)/(24*time.Hour)), "day")
}

func roundUp(d, unit time.Duration) int64 { return int64((d + unit - 1) / unit) }

func count(n int64, unit string) string {
	if n == 1 {
		return "1 " + unit
	}
	digits := strconv.FormatInt(n, 10)
	for i := len(digits) - 3; i > 0; i -= 3 {
		digits = digits[:i] + "," + digits[i:]
	}
	return fmt.Sprintf("%s %ss", digits, unit)
}

func dollars(usd float64) string {
	s := strconv.FormatFloat(usd, 'f', -1, 64)
	if _, cents, _ := strings.Cut(s, "."); len(cents) == 1 {
		s += "0"
	}
	return "$" + s
}
