package pairing

import (
	"context"
	"maps"
	"sync"
)

// A tether ends what a guest has open, whichever credential it came in with.
type tether struct {
	mu     sync.Mutex
	leases map[<-chan struct{}]lease // by the end of the lease that each is tied to
	isCut  bool
}

// tie returns a context that ends with parent, or when the tether is cut. All
// who share a parent share it, so nobody has to give it back.
func (t *tether) tie(parent context.Context) context.Context {
	t.mu.Lock()
	defer t.mu.Unlock()
	if tied, ok := t.leases[parent.Done()]; ok {
		return tied.Context
	}
	ctx, end := context.WithCancel(parent)
	if t.isCut {
		end()
		return ctx
	}
	if t.leases == nil {
		t.leases = map[<-chan struct{}]lease{}
	}
	maps.DeleteFunc(t.leases, func(_ <-chan struct{}, l lease) bool { return l.Err() != nil })
	t.leases[parent.Done()] = lease{ctx, end}
	return ctx
}

func (t *tether) cut() {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, l := range t.leases {
		l.end()
	}
	t.leases, t.isCut = nil, true
}
