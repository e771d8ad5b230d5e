package meter

import (
	"context"
	"io"
	"log/slog"
	"path/filepath"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"scopegate/frames"
	"scopegate/methodmap"
	"scopegate/pairing/ledger"
)

const room = "agent:bob:room"

// An idleGateway has no jobs and runs nothing. Its function answers reads of a transcript.
type idleGateway func() (frames.Value, error)

func (g idleGateway) Call(_ context.Context, method string, _ frames.Value) (frames.Value, error) {
	if method == "sessions.get" {
		return g()
	}
	return frames.Value(`{"jobs":[],"sessions":[]}`), nil
}

func emptyTranscript() (frames.Value, error) { return frames.Value(`{"messages":[]}`), nil }

func connectedMeter(t *testing.T, g idleGateway) *Meter {
	t.Helper()
	l, err := ledger.Open(filepath.Join(t.TempDir(), "ledger.db"))
	if err != nil {
		t.Fatal(err)
	}
	m := New(l, func(string) bool { return true }, slog.New(slog.DiscardHandler))
	t.Cleanup(func() {
		m.Close()
		_ = l.Close()
	})
	if err := m.Connected(t.Context(), g, nil); err != nil {
		t.Fatal(err)
	}
	return m
}

// send begins a turn in the room for a grant with a budget.
func send(t *testing.T, m *Meter, grant string) error {
	s := methodmap.Spend{Cost: methodmap.Message, Text: "hello"}
	s.SessionKey = room
	g := methodmap.Grant{ID: grant}
	g.Budget = methodmap.Budget{Tokens: 1e6, Per: "day"}
	_, err := m.Begin(t.Context(), g, s)
	return err
}

func TestBeginHoldsUpItsCallerBriefly(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := connectedMeter(t, emptyTranscript)
		if err := send(t, m, "ana"); err != nil {
			t.Fatal(err)
		}
		start := time.Now() // by the bubble's clock
		if err := send(t, m, "ben"); err == nil || frames.AsError(err).Reason() != "SESSION_BUSY" || time.Since(start) > 5*time.Second {
			t.Errorf("got %v after %v, want SESSION_BUSY within 5s", err, time.Since(start))
		}
	})
}

func TestUnreadableSessionIsEstimated(t *testing.T) {
	for name, fault := range map[string]error{"it is garbled": nil, "it breaks the connection": io.ErrUnexpectedEOF} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				var reads atomic.Int64
				broken := idleGateway(func() (frames.Value, error) {
					reads.Add(1)
					return frames.Object(), fault
				})
				m := connectedMeter(t, broken)
				if err := send(t, m, "ana"); err != nil {
					t.Fatal(err)
				}
				for range 2 * mostTries {
					if send(t, m, "ana") == nil {
						t.Fatal("a turn began while the use was unknown")
					}
				}
				m.Disconnected(io.EOF)
				if err := m.Connected(t.Context(), broken, nil); err != nil {
					t.Fatalf("one session keeps the meter from catching up: %v", err)
				}

				time.Sleep(3 * leastTrying)
				if got := m.ledger.Used("ana", "day", time.Now()); got.Tokens != flatEstimate.Tokens || got.Turns != 1 {
					t.Errorf("the use is %+v, want one turn at the estimate", got)
				}
				before := reads.Load()
				if err := send(t, m, "ana"); err != nil {
					t.Errorf("the guest is locked out: %v", err)
				}
				if err := m.Settle(t.Context(), room); err != nil || reads.Load() != before {
					t.Errorf("Settle = %v after %d more reads, want neither", err, reads.Load()-before)
				}
			})
		})
	}
}

func TestRunThatTheGatewayStartsGoesToTheSessionsGuest(t *testing.T) {
	const own = "agent:bob:peer-ana"
	for name, prompt := range map[string]string{
		"a wake":           asked("[OpenClaw exec completion]"),
		"a wake on 2026.5": asked("[OpenClaw heartbeat poll]"),
		"a recovery":       `{"role":"user","content":"go on","provenance":{"kind":"internal_system"}}`,
		"a recovery in a new workspace": asked("[Bootstrap pending]\nRead it.\n\n[BEGIN BOOTSTRAP.md]\nHello\n\n[x]\n[END BOOTSTRAP.md]\n\nFollow it.\n\n" +
			"[Thu 2026-12-24 21:42 UTC] [System] Your previous turn was interrupted by a gateway restart"),
		"a recovery with no provenance": asked("[System] Your previous turn was interrupted by a gateway restart"),
	} {
		t.Run(name, func(t *testing.T) {
			m := connectedMeter(t, emptyTranscript)
			for key, want := range map[string]map[string]int64{own: {"ana": 10}, room: {}} {
				in := &tab{Key: key, Since: noon}
				in.follow(nil, transcriptOf(t, prompt, replied(10, "stop"), asked("the owner asks"), replied(100, "stop")), m.sponsorOf)
				wantOwed(t, in, want)
			}
		})
	}
}
