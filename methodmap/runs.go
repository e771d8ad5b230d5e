package methodmap

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"

	lru "github.com/hashicorp/golang-lru/v2"

	"scopegate/frames"
)

const (
	rememberedRuns = 16384
	maxRunIDBytes  = 200
)

// Runs remembers which recent runs belong to which grant, across connections.
type Runs struct {
	upstreamID *lru.Cache[ownedRun, string]
	asked      *lru.Cache[ownedRun, struct{}] // the ids of their questions
}

type ownedRun struct{ grant, id string }

// NewRuns returns an empty record of runs.
func NewRuns() *Runs {
	cache, _ := lru.New[ownedRun, string](rememberedRuns) // fails only on a size below 1
	asked, _ := lru.New[ownedRun, struct{}](rememberedRuns)
	return &Runs{cache, asked}
}

// A runSpace keeps one grant's runs apart from all others.
//
// The gateway uses a request's idempotency key as the id of its run, and answers
// a repeated key from a cache that all callers share. So each grant's keys get
// a prefix on the way in, and lose it again on the way out.
type runSpace struct {
	*Runs
	grant string
	mark  []byte // an opening quote and the prefix
}

func (r *Runs) of(grant string) runSpace {
	sum := sha256.Sum256([]byte("runs of " + grant))
	return runSpace{r, grant, []byte(`"sg` + hex.EncodeToString(sum[:8]) + "-")}
}

// marked returns the gateway's name for a run that the caller named.
func (s runSpace) marked(id string) string { return string(s.mark[1:]) + id }

// start records a run that the caller names, and returns the gateway's name for it.
func (s runSpace) start(id string) string {
	marked := s.marked(id)
	s.upstreamID.Add(ownedRun{s.grant, id}, marked)
	return marked
}

// adopt records a run of the caller's that the gateway named.
func (s runSpace) adopt(id frames.Value) {
	if id.IsString() && !bytes.HasPrefix(id, s.mark) {
		text := id.Text()
		s.upstreamID.ContainsOrAdd(ownedRun{s.grant, text}, text)
	}
}

// find returns the gateway's name for one of the caller's runs.
func (s runSpace) find(id string) (upstream string, known bool) {
	if upstream, known = s.upstreamID.Get(ownedRun{s.grant, id}); known {
		return upstream, true
	}
	return s.marked(id), false
}

// owns reports whether a run that the gateway mentions is the caller's.
func (s runSpace) owns(id frames.Value) bool {
	if bytes.HasPrefix(id, s.mark) {
		return true
	}
	upstream, known := s.upstreamID.Peek(ownedRun{s.grant, id.Text()})
	return known && id.Is(upstream)
}

// unmark gives the caller its own names back, wherever they start a string:
// the gateway copies run ids into messages, session rows and errors.
func (s runSpace) unmark(v frames.Value) frames.Value {
	if !s.isMarked(v) {
		return v
	}
	return bytes.ReplaceAll(v, s.mark, s.mark[:1])
}

// isMarked goes by the mark's last byte. Its first is a quote, of which JSON has
// so many that bytes.Contains would go on byte by byte.
func (s runSpace) isMarked(v frames.Value) bool {
	for end := 0; len(s.mark) > 0; {
		n := bytes.IndexByte(v[end:], s.mark[len(s.mark)-1])
		if n < 0 {
			break
		}
		if end += n + 1; bytes.HasSuffix(v[:end], s.mark) {
			return true
		}
	}
	return false
}
