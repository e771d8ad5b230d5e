package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/chromedp"

	"scopegate/frames"
)

// What the Control UI of every release has, as JavaScript.
const (
	usable     = `.find(e => e.checkVisibility() && !e.disabled && !e.closest("[inert]"))`
	messageBox = `[...document.querySelectorAll(".agent-chat__composer-combobox textarea")]` + usable
	sendButton = `[...document.querySelectorAll('[aria-label="Send message"]')]` + usable
	write      = messageBox + `.focus(), document.execCommand("insertText", false, "MARK-guest")`
	panels     = `document.querySelectorAll(".agent-tab, [id^=agents-tab-]")`
	reply      = `[...document.querySelectorAll(".chat-bubble")].some(e => e.innerText.includes("echo MARK-guest"))`
	pages      = `[...new Set([...document.querySelectorAll("a[href]")].filter(a => a.origin == location.origin).map(a => a.pathname))]`
)

// quiet is how long a page must have asked for nothing to count as loaded.
const quiet = 2 * time.Second

func visitInBrowser(ctx context.Context, s *sidecar, found *findings, meanwhile func(context.Context) error) error {
	_, link, err := s.invite(ctx)
	if err != nil {
		return err
	}
	ctx, stop := chromedp.NewExecAllocator(ctx, append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath("chromium"),
		chromedp.DisableGPU,
		chromedp.WindowSize(1400, 900),
		chromedp.Flag("no-sandbox", os.Geteuid() == 0),
		chromedp.Flag("disable-component-update", true),
		chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
	)...)
	defer stop()
	t := &tab{found: found, methods: map[string]string{}}
	ctx, closeTab := chromedp.NewContext(ctx, chromedp.WithListener(t.observe))
	defer closeTab()
	if err := t.browse(ctx, link, meanwhile); err != nil {
		return fmt.Errorf("the Control UI: %w", err)
	}
	return nil
}

// A tab watches the sockets of the Control UI.
type tab struct {
	found *findings

	mu      sync.Mutex
	methods map[string]string // by the id of the request
	busy    time.Time         // when the page last asked for something, or was answered
}

func (t *tab) browse(ctx context.Context, link string, meanwhile func(context.Context) error) error {
	if err := chromedp.Do(ctx, chromedp.Navigate(link)); err != nil {
		return err
	}
	if err := t.steps(ctx, messageBox, write, sendButton+".click(), true", reply); err != nil {
		return err
	}
	if err := meanwhile(ctx); err != nil {
		return err
	}
	paths, err := chromedp.Run(ctx, chromedp.Evaluate[[]string](pages))
	if err != nil {
		return err
	}
	for _, path := range paths {
		if err := t.open(ctx, path); err != nil {
			return fmt.Errorf("%s: %w", path, err)
		}
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	called := slices.Compact(slices.Sorted(maps.Values(t.methods)))
	if !slices.Contains(called, "chat.send") {
		return errors.New("it chatted, but not on a socket that could be watched")
	}
	fmt.Printf("The Control UI opened %d pages and called %d methods.\n", len(paths), len(called))
	return nil
}

// open goes to a page without a reload, and through the panels of an agent if it has them.
func (t *tab) open(ctx context.Context, path string) error {
	if err := t.steps(ctx, fmt.Sprintf(`history.pushState(null, "", %q), dispatchEvent(new PopStateEvent("popstate"))`, path)); err != nil {
		return err
	}
	count, err := chromedp.Run(ctx, chromedp.Evaluate[int](panels+".length"))
	for i := 0; i < count && err == nil; i++ {
		err = t.steps(ctx, fmt.Sprintf("%s[%d]?.click(), true", panels, i))
	}
	return err
}

// steps tries each script until its value is truthy, and then lets the page come to rest.
func (t *tab) steps(ctx context.Context, scripts ...string) error {
	for _, script := range scripts {
		if err := until(ctx, func(ctx context.Context) bool {
			done, _ := chromedp.Run(ctx, chromedp.Evaluate[bool]("!!("+script+")")) // it throws while an element is missing
			return done
		}); err != nil {
			return fmt.Errorf("waiting for %s: %w", script, err)
		}
		start := time.Now()
		if err := until(ctx, func(context.Context) bool {
			t.mu.Lock()
			defer t.mu.Unlock()
			return min(time.Since(start), time.Since(t.busy)) > quiet || time.Since(start) > 10*quiet // a page that polls never rests
		}); err != nil {
			return err
		}
	}
	return nil
}

func (t *tab) observe(event any) {
	t.mu.Lock()
	defer t.mu.Unlock()
	switch event := event.(type) {
	case *network.EventRequestWillBeSent, *network.EventLoadingFinished:
		t.busy = time.Now()
	case *network.EventWebSocketFrameSent:
		t.sent(frames.Value(event.Response.PayloadData))
	case *network.EventWebSocketFrameReceived:
		t.received(frames.Value(event.Response.PayloadData))
	}
}

func (t *tab) sent(request frames.Value) {
	method := request.Get("method").Text()
	t.methods[request.Get("id").Text()], t.busy = method, time.Now()
	t.found.inMethods(method)
}

func (t *tab) received(frame frames.Value) {
	method, refusal := t.methods[frame.Get("id").Text()], frame.Get("error")
	if method != "" {
		t.busy = time.Now()
	}
	t.found.inAnswer(cmp.Or(method, frame.Get("event").Text()), frame)
	// The gateway's own complaint is about a param that scopegate has added or dropped.
	switch code, message := refusal.Get("details", "code"), refusal.Get("message").Text(); {
	case code.Is("PARAM_FORBIDDEN"), strings.HasPrefix(message, "invalid "+method+" params"):
		t.found.add(newParam, "%s: %.200s", method, message)
	case code.Is("UNFILTERABLE"):
		t.found.add(failedCall, "%s: %s", method, message)
	}
}
