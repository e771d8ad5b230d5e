package openclaw

import (
	"context"
	"sync"
	"time"

	"scopegate/frames"
	"scopegate/methodmap"
	"scopegate/proxy/openclaw/rpc"
)

const (
	adminIdle = time.Minute
	// adminTimeout allows for compacting a session, which waits for a model.
	adminTimeout = 10 * time.Minute
)

// An admin is the one connection that holds operator.admin, for the errands of
// confined callers. It is open only while it is in use: the gateway sends it
// every event of every agent.
type admin struct {
	mu     sync.Mutex
	client *rpc.Client
	users  int
	idle   *time.Timer
}

// runErrand runs d's errand, and returns what the caller may see of its answer;
// nil if the caller's own request is to go ahead.
func (p *Protocol) runErrand(ctx context.Context, caller *methodmap.Caller, d *methodmap.Decision) (frames.Value, error) {
	ctx, cancel := context.WithTimeout(ctx, adminTimeout)
	defer cancel()
	waiting := ctx
	if _, works := caller.Starts(d); works { // the ending of its grant has to know when the gateway is done with it
		var abandon context.CancelFunc
		waiting, abandon = context.WithTimeout(context.WithoutCancel(ctx), adminTimeout)
		defer abandon()
	}
	client, err := p.admin.acquire(ctx, p.backend)
	if err != nil {
		return nil, p.upstreamError(err)
	}
	defer p.admin.release()
	payload, err := d.Errand(func(method string, params frames.Value) (frames.Value, error) {
		if err := ctx.Err(); err != nil { // the caller has gone, or lost its grant
			return nil, err
		}
		return client.Call(waiting, method, params)
	})
	if err != nil {
		return nil, err
	}
	return caller.Answer(d, payload)
}

func (a *admin) acquire(ctx context.Context, b *backend) (*rpc.Client, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.client == nil || a.client.Closed() {
		client, err := b.client(ctx, "scopegate", methodmap.Scopes{methodmap.Admin}, nil)
		if err != nil {
			return nil, err
		}
		a.client = client
	}
	a.users++
	return a.client, nil
}

func (a *admin) release() {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.users--; a.idle == nil {
		a.idle = time.AfterFunc(adminIdle, a.closeIfIdle)
	}
	a.idle.Reset(adminIdle)
}

func (a *admin) closeIfIdle() {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.users == 0 && a.client != nil {
		a.idle.Stop()
		a.client.Close()
		a.client = nil
	}
}
