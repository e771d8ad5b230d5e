package openclaw

import (
	"context"
	"fmt"
	"strings"

	"scopegate/integration/child"
)

// fillScript stores the sessions whose keys are on its standard input, through
// the release's own library for plugins, in one transaction for each agent.
const fillScript = `
import { randomUUID } from "node:crypto";
import { text } from "node:stream/consumers";
import { resolveStorePath, updateSessionStore } from "openclaw/plugin-sdk/session-store-runtime";

const now = Date.now();
for (const [agentId, keys] of Map.groupBy((await text(process.stdin)).split("\n"), key => key.split(":")[1])) {
	await updateSessionStore(resolveStorePath(undefined, { agentId }), store => {
		keys.forEach((key, i) => store[key] = { sessionId: randomUUID(), updatedAt: now - i, label: "Session " + i });
	}, { skipMaintenance: true });
}
process.exit(0);
`

// fill stores sessions before the gateway starts, which is much quicker than sessions.create.
func (g *Gateway) fill(ctx context.Context, keys []string) error {
	cmd := child.Command(ctx, g.install.Node(), "--input-type=module", "--eval", fillScript)
	cmd.Dir, cmd.Env, cmd.Stdin = g.install.Modules(), g.install.environment(g.home), strings.NewReader(strings.Join(keys, "\n"))
	if output, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("filling OpenClaw %s with sessions: %w\n%s", g.Release(), err, output)
	}
	return nil
}
