// Package soak keeps one scopegate process under the faults of a long life:
// clients that come and go, readers that stall, a gateway that restarts. Through
// all that, the ledger has to match what the gateway spent. A short run is part
// of go test ./..., and a long one is
//
//	go test ./integration/soak -v -timeout=15m -soak=10m
package soak

import (
	"context"
	"flag"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

var duration = flag.Duration("soak", 15*time.Second, "how long to keep the clients coming")

const (
	clients = 500
	// heapSlack allows for tables that have grown to their high-water mark. It is
	// less than what a few hundred forgotten connections would hold.
	heapSlack = 2 << 20
	// scopegate remembers the latest turns, to know their runs and their repetitions.
	// Those caches fill more slowly than the soak warms up.
	rememberedTurns, bytesForATurn = 16384, 512
)

// A tally counts what the clients have been through.
type tally struct {
	visits, retries, answers, events, restarted, stallsSurvived, stallsCut, hungUp, overBudget atomic.Int64
}

func TestSoak(t *testing.T) {
	gw := startGateway(t)
	s := startSidecar(t, gw.addr)
	var count tally

	// Using up the smallest budget opens the connections that scopegate keeps.
	for start := time.Now(); count.overBudget.Load() == 0; {
		must(t, spender{s, gw, &count, spenderGrant(1)}.visit(t.Context()))
		if time.Since(start) > patience {
			t.Fatalf("a budget for one turn is not used up after %d", gw.turns.Load())
		}
	}

	// The first fifth fills pools and caches; memory has to be flat from then on.
	cold := s.atRest(t, 0)
	busy := soak(t, s, gw, &count, *duration/5, 1)
	warm, warmTurns := s.atRest(t, cold.goroutines), min(gw.turns.Load(), rememberedTurns)
	busy = append(busy, soak(t, s, gw, &count, *duration*4/5, 2+int(*duration/time.Minute))...)
	end := s.atRest(t, cold.goroutines)
	checkLedger(t, s, gw)

	t.Logf("%d connections, %d retries, %d answers, %d events", count.visits.Load(), count.retries.Load(), count.answers.Load(), count.events.Load())
	t.Logf("%d gateway restarts ended %d connections", gw.epoch.Load()/2, count.restarted.Load())
	t.Logf("%d stalled readers caught up, %d were cut off", count.stallsSurvived.Load(), count.stallsCut.Load())
	t.Logf("%d turns, on %d of which the guest hung up; %d more were over budget", gw.turns.Load(), count.hungUp.Load(), count.overBudget.Load())
	for _, u := range busy {
		t.Log("busy:", u)
	}
	t.Logf("at rest:\ncold %v\nwarm %v\nend  %v", cold, warm, end)

	remembered := (min(gw.turns.Load(), rememberedTurns) - warmTurns) * bytesForATurn
	if end.heap > warm.heap+heapSlack+float64(remembered) {
		t.Errorf("the heap at rest grew from %.0f to %.0f bytes", warm.heap, end.heap)
	}
	if count.events.Load() == 0 || count.restarted.Load() == 0 || count.stallsSurvived.Load()+count.stallsCut.Load() == 0 {
		t.Error("the run was too short to meet every kind of fault")
	}
}

// soak keeps the clients coming for a while, and restarts the gateway at even
// intervals. It returns the sidecar's usage at the end of each.
func soak(t *testing.T, s *sidecar, gw *restartingGateway, count *tally, length time.Duration, restarts int) (busy []usage) {
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	defer running.Wait()
	defer cancel()

	interval := length / time.Duration(restarts+1)
	running.Go(func() { gw.broadcast(ctx) })
	for i := range clients {
		v := visitor{t: t, url: "ws://" + s.addr, gateway: gw, count: count, grant: grants[i%len(grants)], longestStay: 2 * interval}
		running.Go(func() { v.comeAndGo(ctx) })
	}
	for i := range spenders {
		running.Go(func() { spender{s, gw, count, spenderGrant(i)}.comeAndGo(ctx, t) })
	}
	for i := 0; i <= restarts && !t.Failed(); i++ {
		if i > 0 {
			gw.restart(t)
		}
		pause(ctx, interval)
		busy = append(busy, s.usage(t))
	}
	return busy
}

// pause reports whether it waited the whole time.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
