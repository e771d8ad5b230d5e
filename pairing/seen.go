package pairing

import (
	"bytes"
	"os"
	"path/filepath"
	"sync"

	"github.com/go-json-experiment/json"
)

// seenName is the file that says when each guest was last there. It is written
// now and then, and apart from the state, since losing it does no harm.
const seenName = "seen.json"

type seenFile struct {
	mu    sync.Mutex
	saved []byte
}

func (a *Authority) loadSeen() {
	var seen map[string]int64
	a.seen.saved, _ = os.ReadFile(filepath.Join(a.dir.path, seenName))
	if json.Unmarshal(a.seen.saved, &seen) != nil {
		return
	}
	for id, st := range a.state.Load().seats {
		st.seen.Store(seen[id])
	}
}

func (a *Authority) saveSeen() {
	a.seen.mu.Lock()
	defer a.seen.mu.Unlock()
	seen := map[string]int64{}
	for id, st := range a.state.Load().seats {
		if atMs := st.seen.Load(); atMs != 0 {
			seen[id] = atMs
		}
	}
	data, err := json.Marshal(seen, json.Deterministic(true))
	if err != nil || a.dir == nil || len(seen) == 0 || bytes.Equal(data, a.seen.saved) {
		return
	}
	if _, err := a.dir.replace(seenName, data); err == nil {
		a.seen.saved = data
	}
}
