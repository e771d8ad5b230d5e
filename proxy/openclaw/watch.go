package openclaw

import (
	"context"
	"errors"
	"fmt"
	"time"

	"scopegate/frames"
	"scopegate/methodmap"
	"scopegate/proxy/gate"
	"scopegate/proxy/openclaw/rpc"
)

// recheck is how often the gateway is looked at when there is no secret with
// which to stay connected to it.
const recheck = 15 * time.Second

var errOpenGateway = frames.Errorf(frames.CodeUnavailable, "GATEWAY_UNGUARDED",
	`the gateway admits callers without a credential, so scopegate could be bypassed; set gateway.auth.mode to "token" in its configuration`)

// Watch implements [gate.Protocol].
func (p *Protocol) Watch(ctx context.Context) {
	defer p.admin.closeIfIdle()
	p.Health.Watch(ctx, p.look)
}

// look checks that the gateway is guarded and accepts scopegate's secret, and
// then holds a connection without scopes, whose end shows a restart.
func (p *Protocol) look(ctx context.Context, ready func()) (guarded bool, problem error) {
	if err := p.checkGuarded(ctx); err != nil {
		return false, err
	}
	if p.Config.Secret() == "" || !p.Config.Enforce {
		ready()
		select {
		case <-ctx.Done():
		case <-time.After(recheck):
		}
		return true, nil
	}
	c, err := p.backend.client(ctx, "scopegate", methodmap.Scopes{}, nil)
	if e, refused := errors.AsType[*frames.Error](err); refused && !e.Retryable {
		return true, secretRefused(e)
	}
	if err != nil {
		return false, p.unreachable(err)
	}
	defer c.Close()
	if c.Hello.Get("auth", "method").Is("none") || c.Hello.Get("snapshot", "authMode").Is("none") {
		return false, errOpenGateway
	}
	p.known.Store(&known{hello: c.Hello})
	ready()
	select {
	case <-ctx.Done():
	case <-c.Done():
	}
	return false, errors.New("the connection to the gateway was lost")
}

// checkGuarded knocks without a credential, and wants to be turned away.
func (p *Protocol) checkGuarded(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, gate.GatewayTimeout)
	defer cancel()
	stranger := rpc.Endpoint{URL: p.backend.URL, Client: p.Client}
	socket, _, err := stranger.Connect(ctx, rpc.Backend("scopegate", []string{}))
	if err == nil {
		socket.Close(nil)
		return errOpenGateway
	}
	if e, refused := errors.AsType[*frames.Error](err); refused && !e.Retryable {
		return nil
	}
	return p.unreachable(err)
}

func (p *Protocol) unreachable(err error) error {
	return fmt.Errorf("the gateway at %s is not reachable (%s); start it, or correct SCOPEGATE_UPSTREAM", p.backend.URL, err.Error())
}

func secretRefused(e *frames.Error) error {
	return frames.Errorf(frames.CodeUnavailable, "GATEWAY_REFUSED",
		"the gateway refuses scopegate's secret (%s); set OPENCLAW_GATEWAY_TOKEN or OPENCLAW_GATEWAY_PASSWORD to the one in its gateway.auth", e.Reason())
}
