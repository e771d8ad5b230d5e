package openclaw

import (
	"context"
	"errors"
	"sync"
	"time"

	"scopegate/methodmap"
	"scopegate/proxy/gate"
)

// recheck is how often the gateway is looked at when there is no secret with
// which to stay connected to it.
const recheck = 15 * time.Second

// Watch implements [gate.Protocol].
func (p *Protocol) Watch(ctx context.Context) {
	defer p.admin.closeIfIdle()
	defer p.inspector.closeIfIdle()
	if !p.Config.KeepsState() {
		p.Health.Watch(ctx, p.knock)
		return
	}
	var background sync.WaitGroup
	defer background.Wait()
	background.Go(func() { p.stopEndedWork(ctx) })
	background.Go(func() { p.holder.Run(ctx) })
	background.Go(func() { p.keepMetering(ctx) })
	warn := sync.OnceFunc(func() {
		warning, done := context.WithTimeout(ctx, warningsPatience)
		background.Go(func() {
			defer done()
			p.warnOfTokens(ctx)
		})
		<-warning.Done()
	})
	p.Health.Watch(ctx, func(ctx context.Context, ready func()) (bool, error) {
		return p.stayConnected(ctx, func() {
			p.safety.Forget()
			warn()
			ready()
		})
	})
}

// stayConnected holds a connection without scopes, whose end shows a restart.
func (p *Protocol) stayConnected(ctx context.Context, ready func()) (guarded bool, problem error) {
	c, guarded, problem := Probe(ctx, p.backend.Endpoint, methodmap.Scopes{})
	if problem != nil {
		return guarded, problem
	}
	defer c.Close()
	p.known.Store(knownOf(c.Hello))
	ready()
	select {
	case <-ctx.Done():
	case <-c.Done():
	}
	return false, errors.New("the connection to the gateway was lost")
}

func (p *Protocol) knock(ctx context.Context, ready func()) (guarded bool, problem error) {
	knocking, cancel := context.WithTimeout(ctx, gate.GatewayTimeout)
	defer cancel()
	if err := checkGuarded(knocking, p.backend.Endpoint); err != nil {
		return false, err
	}
	ready()
	select {
	case <-ctx.Done():
	case <-time.After(recheck):
	}
	return true, nil
}
