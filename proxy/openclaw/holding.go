package openclaw

import (
	"context"

	"scopegate/frames"
	"scopegate/methodmap"
	"scopegate/proxy/internal/hold"
	"scopegate/proxy/openclaw/rpc"
)

// holderEars tells the holder whether use can be read. It comes after the meter
// among the feed's listeners, so it is connected only once that has caught up.
type holderEars struct{ *hold.Holder }

func (h holderEars) Connected(context.Context, *rpc.Client) error {
	h.Metered(true)
	return nil
}

func (h holderEars) Disconnected(error) { h.Metered(false) }

func (holderEars) Event(*frames.Frame) {}

// connectHolder is a [hold.Connect]. It does not share the connection of guests'
// errands, which can use up the changes to jobs that the gateway allows it.
func (p *Protocol) connectHolder(ctx context.Context, use func(methodmap.Gateway, frames.Value) error) error {
	// A gateway that refuses scopegate's secret would lock it out for trying again and again.
	if err := p.Health.Check(ctx, false); err != nil {
		return err
	}
	admin, err := p.backend.client(ctx, "scopegate jobs", methodmap.Scopes{methodmap.Admin}, nil)
	if err != nil {
		return err
	}
	defer admin.Close()
	return use(patiently(ctx, admin), admin.Hello)
}
