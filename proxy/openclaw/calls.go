package openclaw

import (
	"sync"

	"scopegate/frames"
	"scopegate/methodmap"
	"scopegate/proxy/gate"
)

// An answer is filtered by its request's rule, so two requests under one id could
// have an answer filtered by the wrong one.
var errIDInUse = frames.Errorf(frames.CodeInvalid, "DUPLICATE_ID", "a request with this id is still in flight; give each its own id")

// A call is a request that has not had its last answer.
type call struct {
	methodmap.Decision
	// answer is set for a call of scopegate's own, whose answer is not for the caller.
	answer chan frames.Frame
	// answered is set for a call of the caller's: see [Protocol.begin].
	answered func(payload frames.Value)
}

// calls holds a link's calls in flight, by id.
type calls struct {
	limit int

	mu      sync.Mutex
	byID    map[string]call
	writing int // last answers that are on their way to the caller
}

func (cs *calls) begin(id frames.Value, c call) error {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	if _, inUse := cs.byID[string(id.Bytes())]; inUse {
		return errIDInUse
	}
	if len(cs.byID) >= cs.limit && c.answer == nil {
		return gate.ErrTooManyCalls
	}
	if cs.byID == nil {
		cs.byID = map[string]call{}
	}
	c.Params = nil // its buffer will be used again
	cs.byID[id.Text()] = c
	return nil
}

func (cs *calls) find(id frames.Value) (call, bool) {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	c, ok := cs.byID[string(id.Bytes())]
	return c, ok
}

// answering frees an id. The call counts as in flight until answered.
func (cs *calls) answering(id frames.Value) {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	delete(cs.byID, string(id.Bytes()))
	cs.writing++
}

func (cs *calls) answered() {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	cs.writing--
}

func (cs *calls) any() bool {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	return len(cs.byID)+cs.writing > 0
}
