package openclaw

import (
	"context"
	"slices"
	"sync"
	"time"

	"scopegate/frames"
	"scopegate/methodmap"
	"scopegate/proxy/openclaw/rpc"
)

// feedPatience is how long a subscription waits for the feed, before it goes to the gateway.
const feedPatience = 2 * time.Second

// followers is the links that get their session events from the feed. The gateway
// would build each event anew for every one of them.
type followers struct {
	mu      sync.Mutex
	members map[*conversation]struct{}
	live    bool
	waiting chan struct{} // closed when the feed becomes live
	seq     int64         // of the feed's last event
}

// await reports whether the feed is there, or comes in time.
func (fs *followers) await(ctx context.Context) bool {
	fs.mu.Lock()
	if !fs.live && fs.waiting == nil {
		fs.waiting = make(chan struct{})
	}
	waiting := fs.waiting
	fs.mu.Unlock()
	if waiting == nil {
		return true
	}
	select {
	case <-waiting:
		return true
	case <-ctx.Done():
	case <-time.After(feedPatience):
	}
	return false
}

func (fs *followers) join(c *conversation) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	if fs.members == nil {
		fs.members = map[*conversation]struct{}{}
	}
	fs.members[c] = struct{}{}
	c.news.following.Store(true)
	if !fs.live { // it has been lost since await
		c.post(gap)
	}
}

func (fs *followers) leave(c *conversation) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	delete(fs.members, c)
	c.news.following.Store(false)
}

// Connected tells those who stayed through an outage to catch up on it.
func (fs *followers) Connected(context.Context, *rpc.Client) error {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	if fs.live = true; fs.waiting != nil {
		close(fs.waiting)
		fs.waiting = nil
	}
	fs.missed()
	return nil
}

// Disconnected does not leave followers waiting for a feed that may stay away: a
// client that subscribes again meanwhile is served by the gateway.
func (fs *followers) Disconnected(error) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	if fs.live {
		fs.missed()
	}
	fs.live, fs.seq = false, 0
}

func (fs *followers) Event(f *frames.Frame) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	if seq, numbered := f.Seq.Int(); numbered {
		if fs.seq != 0 && seq > fs.seq+1 {
			fs.missed()
		}
		fs.seq = seq
	}
	if len(fs.members) == 0 || !f.IsEvent() || !methodmap.ForSubscribers(f.Event) {
		return
	}
	n := &notice{event: slices.Clone(f.Event), payload: slices.Clone(f.Payload), print: fingerprint(f), due: time.Now().Add(headStart)}
	key := f.Payload.Get("sessionKey")
	for c := range fs.members {
		// Renewing a party may have to wait, so that is left to the link.
		if by := c.latest(); by.who.Outdated() || !by.who.Paused() && by.caller.SeesSession(key) {
			c.post(n)
		}
	}
}

// missed needs mu.
func (fs *followers) missed() {
	for c := range fs.members {
		c.post(gap)
	}
}
