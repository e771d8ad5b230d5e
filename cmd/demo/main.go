// Demo starts a gateway with three agents and puts scopegate in front of it. The
// owner shares one agent, and the guest chats and then tries for the secret.
//
//	go run ./cmd/demo                  with a stand-in gateway
//	go run ./cmd/demo -real 2026.9.6   with a real OpenClaw, installed by npm
//	go run ./cmd/demo -serve           and keep serving until interrupted
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"scopegate/config"
	"scopegate/integration/gateway"
	"scopegate/integration/openclaw"
	"scopegate/integration/standin"
	"scopegate/proxy"
)

type options struct {
	release string // of a real gateway; empty for the stand-in
	serve   bool
}

func main() {
	var opts options
	flag.StringVar(&opts.release, "real", "", "use this OpenClaw `release`: "+strings.Join(openclaw.Releases(), " or "))
	flag.BoolVar(&opts.serve, "serve", false, "keep serving until interrupted")
	flag.Parse()

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, os.Stdout, opts)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "demo:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, out io.Writer, opts options) (err error) {
	gw, err := startGateway(ctx, out, opts.release)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, gw.Close()) }()

	stateDir, err := os.MkdirTemp("", "scopegate-demo-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(stateDir)

	server, err := newProxy(gw, stateDir)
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

	url := fmt.Sprint("ws://", server.Addr())
	fmt.Fprintf(out, "scopegate is in front of it at %s.\n", url)
	link, err := tell(ctx, out, gw, url)
	if err != nil {
		return err
	}

	if opts.serve {
		fmt.Fprintf(out, "\nStill serving; Ctrl-C stops it. With -real, be the guest in a browser:\n\n  %s\n", link)
		fmt.Fprintf(out, "\nOr be the owner:\n\n  openclaw gateway call agents.list --url %s --token %s\n", url, gateway.Token)
		<-ctx.Done()
	}
	return nil
}

func startGateway(ctx context.Context, out io.Writer, release string) (gateway.Gateway, error) {
	if release == "" {
		fmt.Fprintln(out, "Starting a stand-in OpenClaw gateway whose three agents echo.")
		return standin.Start(standin.Options{})
	}
	fmt.Fprintf(out, "Starting OpenClaw %s with three agents that echo. The first time, npm has to install it.\n", release)
	installed, err := openclaw.Install(ctx, release)
	if err != nil {
		return nil, err
	}
	return installed.Start(ctx, openclaw.Options{})
}

func newProxy(gw gateway.Gateway, stateDir string) (*proxy.Server, error) {
	cfg, err := config.Load(map[string]string{
		"SCOPEGATE_LISTEN":       "127.0.0.1:0",
		"SCOPEGATE_OPS_LISTEN":   "127.0.0.1:0",
		"SCOPEGATE_UPSTREAM":     "ws://" + gw.Addr(),
		"SCOPEGATE_STATE_DIR":    stateDir,
		"OPENCLAW_GATEWAY_TOKEN": gateway.Token,
	})
	if err != nil {
		return nil, err
	}
	return proxy.New(cfg, slog.New(slog.DiscardHandler))
}
