package openclaw

import (
	"context"
	"sync"
	"time"

	"scopegate/frames"
	"scopegate/methodmap"
	"scopegate/proxy/openclaw/rpc"
)

const lineIdle = time.Minute

// A line is a connection with one scope, which scopegate's own calls share. It is
// open only while it is in use: the gateway sends it every event of every agent.
type line struct {
	backend *backend
	name    string // as the gateway lists it
	scope   methodmap.Scope

	mu     sync.Mutex
	client *rpc.Client
	users  int
	idle   *time.Timer
}

func (l *line) acquire(ctx context.Context) (*rpc.Client, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.client == nil || l.client.Closed() {
		client, err := l.backend.client(ctx, l.name, methodmap.Scopes{l.scope}, nil)
		if err != nil {
			return nil, err
		}
		l.client = client
	}
	l.users++
	return l.client, nil
}

// gateway makes each call on whichever connection the line has then.
func (l *line) gateway(ctx context.Context) methodmap.Gateway {
	return func(method string, params frames.Value) (frames.Value, error) {
		client, err := l.acquire(ctx)
		if err != nil {
			return nil, err
		}
		defer l.release()
		return patiently(ctx, client)(method, params)
	}
}

func (l *line) release() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.users--; l.idle == nil {
		l.idle = time.AfterFunc(lineIdle, l.closeIfIdle)
	}
	l.idle.Reset(lineIdle)
}

func (l *line) closeIfIdle() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.users == 0 && l.client != nil {
		l.idle.Stop()
		l.client.Close()
		l.client = nil
	}
}
