// Package inprocess runs scopegate inside this process, in front of a gateway that it starts.
package inprocess

import (
	"context"
	"errors"
	"log/slog"
	"os"

	"scopegate/config"
	"scopegate/integration/gateway"
	"scopegate/integration/openclaw"
	"scopegate/integration/standin"
	"scopegate/proxy"
)

// With calls use with a gateway and the address of a scopegate in front of it, and
// then stops both. The gateway is that release of OpenClaw, or the stand-in if release
// is empty. tokens is the text of a token file, and may be empty too.
func With(ctx context.Context, release, tokens string, use func(gw gateway.Gateway, addr string) error) (err error) {
	gw, err := startGateway(ctx, release)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, gw.Close()) }()

	stateDir, err := os.MkdirTemp("", "scopegate-state-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(stateDir)

	cfg, err := config.Load(map[string]string{
		"SCOPEGATE_LISTEN":       "127.0.0.1:0",
		"SCOPEGATE_OPS_LISTEN":   "127.0.0.1:0",
		"SCOPEGATE_UPSTREAM":     "ws://" + gw.Addr(),
		"SCOPEGATE_STATE_DIR":    stateDir,
		"SCOPEGATE_TOKENS":       tokens,
		"OPENCLAW_GATEWAY_TOKEN": gateway.Token,
	})
	if err != nil {
		return err
	}
	server, err := proxy.New(cfg, slog.New(slog.DiscardHandler))
	if err != nil {
		return err
	}
	ctx, stop := context.WithCancel(ctx)
	stopped := make(chan error)
	go func() { stopped <- server.Run(ctx) }()
	defer func() {
		stop()
		err = errors.Join(err, <-stopped)
	}()
	return use(gw, server.Addr())
}

func startGateway(ctx context.Context, release string) (gateway.Gateway, error) {
	if release == "" {
		return standin.Start(standin.Options{})
	}
	installed, err := openclaw.Install(ctx, release)
	if err != nil {
		return nil, err
	}
	return installed.Start(ctx, openclaw.Options{})
}
