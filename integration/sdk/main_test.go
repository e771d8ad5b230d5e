package sdk

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log/slog"
	"os"
	"testing"

	"github.com/openai/openai-go/v3"
	"github.com/openai/openai-go/v3/option"

	"scopegate/config"
	"scopegate/integration/gateway"
	"scopegate/integration/openclaw"
	"scopegate/integration/standin"
	"scopegate/proxy"
)

const (
	anaToken = "secret-of-ana-0123456789"
	benToken = "secret-of-ben-0123456789"
	model    = "openclaw/" + gateway.Hackathon
)

var releaseFlag = flag.String("release", "", "run on this real OpenClaw `release` instead of the stand-in")

// What TestMain provides.
var (
	upstream gateway.Gateway
	ana, ben openai.Client // two guests of one agent
	owner    openai.Client // straight at the gateway
)

func TestMain(m *testing.M) {
	flag.Parse()
	if err := run(context.Background(), m); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func run(ctx context.Context, m *testing.M) (err error) {
	if upstream, err = startGateway(ctx); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, upstream.Close()) }()
	state, err := os.MkdirTemp("", "scopegate-sdk-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(state)
	cfg, err := config.Load(map[string]string{
		"SCOPEGATE_LISTEN": "127.0.0.1:0", "SCOPEGATE_OPS_LISTEN": "127.0.0.1:0", "SCOPEGATE_STATE_DIR": state,
		"SCOPEGATE_UPSTREAM": "ws://" + upstream.Addr(), "OPENCLAW_GATEWAY_TOKEN": gateway.Token,
		"SCOPEGATE_TOKENS": fmt.Sprintf("tokens: [{name: ana, token: %s, %s}, {name: ben, token: %s, %[2]s}]",
			anaToken, "scopes: [write, agents:hackathon], sessions: own", benToken),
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

	ana, ben, owner = client(server.Addr(), anaToken), client(server.Addr(), benToken), client(upstream.Addr(), gateway.Token)
	if m.Run() != 0 {
		return errors.New("failed")
	}
	return nil
}

func startGateway(ctx context.Context) (gateway.Gateway, error) {
	if *releaseFlag == "" {
		return standin.Start(standin.Options{})
	}
	installed, err := openclaw.Install(ctx, *releaseFlag)
	if err != nil {
		return nil, err
	}
	return installed.Start(ctx, openclaw.Options{})
}

// client keeps the SDK's retries, which are part of what is tested.
func client(addr, key string) openai.Client {
	return openai.NewClient(option.WithBaseURL("http://"+addr+"/v1"), option.WithAPIKey(key))
}

// asEach runs a test as a guest, and on a real gateway as its owner too: what the
// gateway's own endpoints take from the one, scopegate must take from the other.
func asEach(t *testing.T, test func(*testing.T, openai.Client)) {
	t.Helper()
	t.Run("a guest", func(t *testing.T) { test(t, ana) })
	if *releaseFlag != "" {
		t.Run("the owner", func(t *testing.T) { test(t, owner) })
	}
}
