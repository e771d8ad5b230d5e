package openclaw

import (
	"context"
	"time"

	"scopegate/frames"
	"scopegate/methodmap"
	"scopegate/proxy/gate"
	"scopegate/proxy/openclaw/rpc"
)

// A feed is scopegate's one subscription to the gateway's sessions. Each
// subscriber costs the gateway work at every message, so its listeners share it.
type feed struct {
	dial      func(ctx context.Context, onEvent func(*frames.Frame)) (*rpc.Client, error)
	listeners []listener
}

// A listener hears a feed.
type listener interface {
	// Connected is called once events flow. An error ends the connection.
	Connected(ctx context.Context, c *rpc.Client) error
	// Event must not wait, or keep the frame.
	Event(f *frames.Frame)
	// Disconnected says that events are being missed.
	Disconnected(why error)
}

// run keeps the subscription up until ctx ends.
func (f *feed) run(ctx context.Context) {
	for pause := firstPause; ; pause = min(2*pause, longestFeedPause) {
		began := time.Now()
		err := f.listen(ctx)
		for _, l := range f.listeners {
			l.Disconnected(err)
		}
		if time.Since(began) > longestPause {
			pause = firstPause
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return
		}
	}
}

// longestFeedPause is short, since a grant with a budget starts no turn meanwhile.
const longestFeedPause = time.Second

func (f *feed) listen(ctx context.Context) error {
	c, err := f.dial(ctx, func(event *frames.Frame) {
		for _, l := range f.listeners {
			l.Event(event)
		}
	})
	if err != nil {
		return err
	}
	defer c.Close()
	if _, err := patiently(ctx, c)("sessions.subscribe", nil); err != nil {
		return err
	}
	for _, l := range f.listeners {
		if err := l.Connected(ctx, c); err != nil {
			return err
		}
	}
	select {
	case <-c.Done():
	case <-ctx.Done():
	}
	return gate.ErrUnreachable
}

func (p *Protocol) dialFeed(ctx context.Context, onEvent func(*frames.Frame)) (*rpc.Client, error) {
	// A gateway that refuses scopegate's secret would lock it out for trying again and again.
	if err := p.Health.Check(ctx, false); err != nil {
		return nil, err
	}
	return p.backend.client(ctx, "scopegate meter", methodmap.Scopes{methodmap.Read}, onEvent)
}
