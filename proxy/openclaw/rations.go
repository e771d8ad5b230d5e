package openclaw

import (
	"slices"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"scopegate/frames"
)

// The gateway allows a connection 30 calls a minute of each of these. A grant
// gets at most half, which leaves room for the others, and for ending it.
var rationed = []string{"cron.add", "cron.update", "cron.remove", "cron.run"}

const (
	rationBurst = 10
	rationEvery = 12 * time.Second
	// envelopeBytes is more than a request frame adds to its params.
	envelopeBytes = 256
)

var (
	errRationed       = frames.Unavailable("TOO_MANY_JOB_CHANGES", "you have changed or run jobs too often; try again in %s", rationEvery)
	errErrandTooLarge = frames.Errorf(frames.CodeInvalid, "FRAME_TOO_LARGE", "the request is larger than the gateway takes; send less")
)

// rations keep one grant from using up what the gateway allows a shared connection.
type rations struct {
	mu   sync.Mutex
	left map[ration]*rate.Limiter
}

type ration struct{ grant, method string }

// spend returns why a grant's call may not go on the connection that was greeted with hello.
func (r *rations) spend(hello frames.Value, grant, method string, params frames.Value) error {
	// The gateway would close the connection, under everyone's errands.
	if most, known := hello.Get("policy", "maxPayload").Int(); known && int64(len(params)+envelopeBytes) > most {
		return errErrandTooLarge
	}
	if !slices.Contains(rationed, method) {
		return nil
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.left == nil {
		r.left = map[ration]*rate.Limiter{}
	}
	key := ration{grant, method}
	if r.left[key] == nil {
		r.left[key] = rate.NewLimiter(rate.Every(rationEvery), rationBurst)
	}
	if !r.left[key].Allow() {
		return errRationed
	}
	return nil
}
