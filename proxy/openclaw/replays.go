package openclaw

import (
	"hash/maphash"
	"sync"

	lru "github.com/hashicorp/golang-lru/v2"

	"scopegate/frames"
)

const rememberedAcceptances = 4096

// acceptances remembers the latest answers of "accepted", on any socket. 2026.5.3
// answers a repeated agent call with a copy of the first one's, and nothing more.
type acceptances struct {
	once sync.Once
	seed maphash.Seed
	seen *lru.Cache[uint64, struct{}]
}

// isReplay reports whether a payload is such a copy. A new run under an old key is not: its time differs.
func (a *acceptances) isReplay(payload frames.Value) bool {
	run, at := payload.Get("runId"), payload.Get("acceptedAt")
	if run == nil || at == nil || !payload.Get("status").Is("accepted") {
		return false
	}
	a.once.Do(func() {
		a.seed = maphash.MakeSeed()
		a.seen, _ = lru.New[uint64, struct{}](rememberedAcceptances) // it fails only on a size below 1
	})
	seen, _ := a.seen.ContainsOrAdd(maphash.String(a.seed, string(run)+string(at)), struct{}{})
	return seen
}
