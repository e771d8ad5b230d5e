package sdk

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"testing"

	"github.com/openai/openai-go/v3"
	"github.com/openai/openai-go/v3/option"

	"scopegate/integration/gateway"
	"scopegate/integration/inprocess"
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

func run(ctx context.Context, m *testing.M) error {
	tokens := fmt.Sprintf("tokens: [{name: ana, token: %s, %s}, {name: ben, token: %s, %[2]s}]",
		anaToken, "scopes: [write, agents:hackathon], sessions: own", benToken)
	return inprocess.With(ctx, *releaseFlag, tokens, func(gw gateway.Gateway, addr string) error {
		upstream = gw
		ana, ben, owner = client(addr, anaToken), client(addr, benToken), client(gw.Addr(), gateway.Token)
		if m.Run() != 0 {
			return errors.New("failed")
		}
		return nil
	})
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
