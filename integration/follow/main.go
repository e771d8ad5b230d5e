// Command follow says what scopegate has yet to learn about an OpenClaw release:
//
//	go run ./integration/follow 2026.9.6
//
// It starts the release, fills all agents but one with marked data, and shares
// that one with a scripted guest and with the release's own Control UI. It lists
// what has no row, and what reached a guest and should not have. It needs npm,
// and chromium on the PATH.
//
// The exit status is 1 if anything is listed, and 2 if the visit was cut short.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"time"

	"scopegate/integration/gateway"
	"scopegate/integration/openclaw"
)

// patience bounds each step. A gateway loads most of its code on first use.
const patience = 3 * time.Minute

func main() {
	if len(os.Args) != 2 {
		fmt.Fprintln(os.Stderr, "usage: go run ./integration/follow RELEASE")
		os.Exit(2)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	found := newFindings()
	err := followRelease(ctx, os.Args[1], found)
	stop()
	fmt.Print(found)
	switch {
	case err != nil:
		fmt.Fprintln(os.Stderr, "follow: the list is incomplete:", err)
		os.Exit(2)
	case found.String() != "":
		os.Exit(1)
	}
	fmt.Println("Everything has a row, and nothing private reached a guest.")
}

func followRelease(ctx context.Context, release string, found *findings) error {
	installed, err := openclaw.Install(ctx, release)
	if err != nil {
		return err
	}
	g, err := installed.Start(ctx, openclaw.Options{})
	if err != nil {
		return err
	}
	defer g.Close()
	found.forbid(hostPath, installed.Modules())
	return follow(ctx, g, found, visitByScript, visitInBrowser)
}

// A visit is what one guest does with an invite. It calls meanwhile while it is
// listening, to have the owner use the other agents.
type visit func(ctx context.Context, s *sidecar, found *findings, meanwhile func(context.Context) error) error

// follow puts scopegate in front of g, and makes the visits.
func follow(ctx context.Context, g gateway.Gateway, found *findings, visits ...visit) error {
	found.forbid(hostPath, filepath.Dir(g.ConfigPath()))
	o, err := connectOwner(ctx, g, found)
	if err != nil {
		return fmt.Errorf("the owner: %w", err)
	}
	defer o.leave()
	if err := o.prepare(ctx); err != nil {
		return fmt.Errorf("the owner: %w", err)
	}
	s, err := startSidecar(ctx, g.Addr())
	if err != nil {
		return err
	}
	defer s.close()

	for _, visit := range visits {
		err = errors.Join(err, visit(ctx, s, found, o.useOtherAgents))
	}
	found.inLog(s.Output())
	for _, run := range g.Runs() {
		found.inTools(run.Tools)
	}
	return err
}
