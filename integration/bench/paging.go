package main

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"

	"scopegate/frames"
	"scopegate/integration/gateway"
	"scopegate/integration/openclaw"
)

// pagingTokens has a guest who sees the agents' common sessions too, one who sees
// only its own and has many, and one who has three. In the first two stores, half
// of the sessions are common ones and half are the second guest's.
const pagingTokens = `tokens:
  - {name: all, token: ` + guestToken + `-all, scopes: [read, agents:hackathon, agents:payme, agents:main]}
  - {name: many, token: ` + guestToken + `-many, scopes: [read, agents:hackathon, agents:payme, agents:main], sessions: own}
  - {name: few, token: ` + guestToken + `-few, scopes: [read, agents:hackathon, agents:payme, agents:main], sessions: own}
`

// stores are the agents whose sessions are listed. The kinds of session take turns.
var stores = []struct {
	agent, title string
	sessions     int
	kinds        []string
}{
	{gateway.Hackathon, "1,000", 1000, []string{"team", "peer-many"}},
	{gateway.Payme, "10,000", 10_000, []string{"team", "peer-many"}},
	{gateway.Main, "1,000 that are nearly all another guest's", 1000, append(slices.Repeat([]string{"peer-other"}, 399), "peer-all")},
}

// pagesOfSessions gets the first page of sessions from a real gateway that has many.
func pagesOfSessions(ctx context.Context, r *rig) error {
	installed, err := openclaw.Install(ctx, openclaw.Newest)
	if err != nil {
		return err
	}
	var keys []string
	for _, store := range stores {
		for i := range store.sessions {
			kind := store.kinds[i%len(store.kinds)]
			if i%300 == 299 && i < 900 {
				kind = "peer-few"
			}
			keys = append(keys, fmt.Sprintf("agent:%s:%s:%d", store.agent, kind, i))
		}
	}
	g, err := installed.Start(ctx, openclaw.Options{Sessions: keys, Config: openclaw.Config{
		"session": openclaw.Config{"maintenance": openclaw.Config{"maxEntries": 20_000}},
	}})
	if err != nil {
		return err
	}
	defer g.Close()
	addr, err := r.startPagingSidecar(ctx, g.Addr())
	if err != nil {
		return err
	}
	ways := []way{
		{name: "direct", addr: g.Addr(), token: gateway.Token},
		{name: "sessions: all", addr: addr, token: guestToken + "-all"},
		{name: "own, many", addr: addr, token: guestToken + "-many"},
		{name: "own, three", addr: addr, token: guestToken + "-few"},
	}
	// The first list waits until the gateway has read every session. A connection that
	// was idle for so long would miss its pings, so the others are opened afterwards.
	_, err = ways[direct].with(ctx, 1, func(wires []*wire) (float64, error) {
		_, err := wires[0].call(request("sessions.list", "{}"))
		return 0, err
	})
	for _, store := range stores {
		if err == nil {
			err = firstPage(ctx, store.agent, store.title, ways)
		}
	}
	return err
}

func firstPage(ctx context.Context, agent, title string, ways []way) error {
	wires := map[string]*wire{}
	for _, w := range ways {
		opened, err := w.open(ctx)
		if err != nil {
			return err
		}
		defer opened.CloseNow()
		wires[w.name] = opened
	}
	call := request("sessions.list", fmt.Sprintf(`{"agentId":%q,"limit":20,"includeDerivedTitles":true}`, agent))
	measure := func(w way) (float64, error) {
		start := time.Now()
		_, err := wires[w.name].call(call)
		took := time.Since(start)
		page := frames.Value(wires[w.name].buffer.Bytes()).Get("payload")
		if rows, _ := page.Get("count").Int(); err == nil && bytes.Count(page, []byte(`"derivedTitle"`)) != int(rows) {
			err = fmt.Errorf("%s: not every row has a title: %s", w.name, page)
		}
		return took.Seconds() * 1e3, err
	}
	// A gateway that has just started is busy with itself, and its code not yet compiled.
	for i, start := 0, time.Now(); time.Since(start) < 4*time.Second; i++ {
		if _, err := measure(ways[i%len(ways)]); err != nil {
			return err
		}
	}
	return compare("The first 20 sessions of "+title+", on OpenClaw "+openclaw.Newest+": ms", ways, direct, measure)
}

func (r *rig) startPagingSidecar(ctx context.Context, gatewayAddr string) (addr string, _ error) {
	file := filepath.Join(r.dir, "paging.yaml")
	if err := os.WriteFile(file, []byte(pagingTokens), 0o600); err != nil {
		return "", err
	}
	s, err := r.startSidecar(ctx, gatewayAddr, 0, nil, "SCOPEGATE_TOKENS_FILE="+file)
	if err != nil {
		return "", err
	}
	return s.addr, nil
}
