// Demo starts a gateway with three agents and puts scopegate in front of it. The
// owner shares one agent, and the guest chats and then tries for the secret.
//
//	go run ./cmd/demo                  with a stand-in gateway
//	go run ./cmd/demo -real 2026.9.6   with a real OpenClaw, installed by npm
//	go run ./cmd/demo -serve           and keep serving until interrupted
package main

import (
	"context"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"scopegate/integration/gateway"
	"scopegate/integration/inprocess"
	"scopegate/integration/openclaw"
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

func run(ctx context.Context, out io.Writer, opts options) error {
	if opts.release == "" {
		fmt.Fprintln(out, "Starting a stand-in OpenClaw gateway whose three agents echo.")
	} else {
		fmt.Fprintf(out, "Starting OpenClaw %s with three agents that echo. The first time, npm has to install it.\n", opts.release)
	}
	return inprocess.With(ctx, opts.release, "", func(gw gateway.Gateway, addr string) error {
		return show(ctx, out, gw, "ws://"+addr, opts.serve)
	})
}

// show tells the story, and then waits for an interrupt if it is to keep serving.
func show(ctx context.Context, out io.Writer, gw gateway.Gateway, url string, serve bool) error {
	fmt.Fprintf(out, "scopegate is in front of it at %s.\n", url)
	link, err := tell(ctx, out, gw, url)
	if err != nil {
		return err
	}

	if serve {
		fmt.Fprintf(out, "\nStill serving; Ctrl-C stops it. With -real, be the guest in a browser:\n\n  %s\n", link)
		fmt.Fprintf(out, "\nOr be the owner:\n\n  openclaw gateway call agents.list --url %s --token %s\n", url, gateway.Token)
		<-ctx.Done()
	}
	return nil
}
