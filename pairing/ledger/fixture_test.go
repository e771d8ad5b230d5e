package ledger

import (
	"errors"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"scopegate/frames"
	"scopegate/methodmap"
)

// reply is what one answer of a model costs in these tests.
var reply = Use{NanoUSD: NanoUSD(0.02), Tokens: 1500}

func replies(n int64) Use { return Use{NanoUSD: n * reply.NanoUSD, Tokens: n * reply.Tokens} }

func budgeted(usd float64, per string) methodmap.Grant {
	return methodmap.Grant{ID: "ana", Terms: methodmap.Terms{Budget: methodmap.Budget{USD: usd, Per: per}}}
}

func rated(turns int, per string) methodmap.Grant {
	return methodmap.Grant{ID: "ana", Terms: methodmap.Terms{Rate: methodmap.Rate{Turns: turns, Per: per}}}
}

func date(text string) time.Time {
	t, err := time.Parse(time.DateTime, text)
	if err != nil {
		panic(err)
	}
	return t
}

// at runs a test on a fake clock, which starts at that time of UTC.
func at(t *testing.T, start string, test func(*testing.T)) {
	synctest.Test(t, func(t *testing.T) {
		time.Sleep(time.Until(date(start)))
		test(t)
	})
}

func newPath(t testing.TB) string { return filepath.Join(t.TempDir(), "ledger.db") }

func open(t testing.TB, path string) *Ledger {
	t.Helper()
	l, err := Open(path)
	must(t, err)
	t.Cleanup(func() { must(t, l.Close()) })
	return l
}

func reopen(t *testing.T, l *Ledger, path string) *Ledger {
	t.Helper()
	must(t, l.Close())
	return open(t, path)
}

// charge charges Ana one reply for each id.
func charge(t *testing.T, l *Ledger, ids ...string) {
	t.Helper()
	for _, id := range ids {
		must(t, l.Charge(Entry{Grant: "ana", ID: id, Use: reply}))
	}
}

func start(t *testing.T, l *Ledger, g methodmap.Grant) (undo func()) {
	t.Helper()
	undo, err := l.Start(g, time.Now())
	must(t, err)
	return undo
}

func total(l *Ledger, grantID string) Use { return l.Used(grantID, "total", time.Now()) }

func wantRefused(t *testing.T, l *Ledger, g methodmap.Grant, reason string) frames.Error {
	t.Helper()
	_, err := l.Start(g, time.Now())
	e, ok := errors.AsType[*frames.Error](err)
	if !ok || e.Reason() != reason {
		t.Fatalf("starting a turn gave %v, want %s", err, reason)
	}
	return *e
}

func wantError(t *testing.T, err error, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if err == nil || !strings.Contains(err.Error(), part) {
			t.Fatalf("got the error %v, want one with %q", err, part)
		}
	}
}

func wantEqual[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %+v, want %+v", what, got, want)
	}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
