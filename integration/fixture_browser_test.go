package integration

import (
	"context"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/cdproto/page"
	"github.com/chromedp/chromedp"

	"scopegate/integration/openclaw"
)

var screenshotsFlag = flag.String("screenshots", "", "save pictures of the browser's pages in this `folder`")

// publicHost is the one name that the browser resolves, and that to loopback.
const publicHost = "agents.test"

// What the Control UI of every release has.
const (
	messageBox  = ".agent-chat__composer-combobox textarea"
	chatBubble  = ".chat-bubble"
	errorBanner = "[role=alert], .callout.danger"
	loginForm   = ".login-gate"
)

// A tab is a page in headless Chromium. Its methods wait for what they need.
type tab struct {
	ctx context.Context
}

// startBrowser is startPageBrowser for a test that needs the Control UI.
func startBrowser(t *testing.T) tab {
	t.Helper()
	if installed == nil {
		t.Skip("the Control UI comes with a real release: use -real")
	}
	return startPageBrowser(t)
}

// startPageBrowser returns the first tab of a browser with an empty profile.
func startPageBrowser(t *testing.T) tab {
	t.Helper()
	chromium, err := exec.LookPath("chromium")
	if err != nil && os.Getenv("CI") != "true" {
		t.Skip(err)
	}
	must(t, err)
	allocator, stop := chromedp.NewExecAllocator(context.WithoutCancel(t.Context()), append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(chromium),
		chromedp.DisableGPU,
		chromedp.IgnoreCertErrors, // a test's ingress signs its own
		chromedp.Flag("no-sandbox", os.Geteuid() == 0),
		chromedp.Flag("disable-quic", true),
		chromedp.Flag("disable-component-update", true),
		chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("host-resolver-rules", "MAP "+publicHost+" 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
		chromedp.Flag("force-prefers-reduced-motion", true), // a click would miss a menu that is sliding in
	)...)
	t.Cleanup(stop)
	return tab{allocator}.newTab(t)
}

// newTab opens a tab that shares this one's local storage, but not its session
// storage, where the UI keeps an invite code.
func (b tab) newTab(t *testing.T, opts ...chromedp.ContextOption) tab {
	t.Helper()
	ctx, closeTab := chromedp.NewContext(b.ctx, opts...)
	must(t, chromedp.Do(ctx, chromedp.EmulateViewport(1120, 700))) // up to 1100, some releases fold the sidebar away
	opened := tab{ctx}
	t.Cleanup(func() {
		defer closeTab()
		if t.Failed() {
			text, _ := chromedp.Run(ctx, chromedp.Evaluate[string](`location.href + "\n" + document.body.innerText`))
			t.Logf("a tab shows %s", text)
		}
	})
	return opened
}

// patience is the tab's context, bounded as every wait is.
func (b tab) patience(t *testing.T) context.Context {
	deadline, _ := patience(t).Deadline()
	ctx, cancel := context.WithDeadline(b.ctx, deadline)
	t.Cleanup(cancel)
	return ctx
}

func (b tab) do(t *testing.T, steps ...chromedp.Action[chromedp.Void]) {
	t.Helper()
	must(t, chromedp.Do(b.patience(t), steps...))
}

// evaluate returns the value of a JavaScript expression.
func evaluate[T any](t *testing.T, b tab, expression string) T {
	t.Helper()
	value, err := chromedp.Run(b.patience(t), chromedp.Evaluate[T](expression))
	must(t, err)
	return value
}

// shown is JavaScript for the elements that match a selector and can be seen.
// The new UI keeps the sessions that it has left in the page, unseen.
func shown(selector string) string {
	return fmt.Sprintf(`[...document.querySelectorAll(%q)].filter(e =>
		e.checkVisibility({opacityProperty: true, visibilityProperty: true}) && !e.closest("[inert]"))`, selector)
}

// says is JavaScript for whether such an element holds text.
func says(selector, text string) string {
	return fmt.Sprintf(`%s.some(e => e.innerText.includes(%q))`, shown(selector), text)
}

// waitFor waits until a JavaScript expression is truthy.
func (b tab) waitFor(t *testing.T, expression string) {
	t.Helper()
	if _, err := chromedp.Run(b.patience(t), chromedp.Poll[bool]("!!("+expression+")", chromedp.WithPollingTimeout(0))); err != nil {
		t.Fatalf("waiting for %s: %v", expression, err)
	}
}

// soon reports whether something that the page may never show appears in good time.
func (b tab) soon(t *testing.T, expression string) bool {
	t.Helper()
	_, err := chromedp.Run(b.patience(t), chromedp.Poll[bool]("!!("+expression+")", chromedp.WithPollingTimeout(20*time.Second)))
	if err != nil {
		t.Logf("the page did not show %s: %v", expression, err)
	}
	return err == nil
}

// waitOrReload is waitFor for something that the gateway has, but that the page does not always learn of.
func (b tab) waitOrReload(t *testing.T, expression string) {
	t.Helper()
	if !b.soon(t, expression) {
		b.do(t, chromedp.Reload())
		b.waitFor(t, expression)
	}
}

// usable waits for an element that can be seen and is enabled, and selects it.
func (b tab) usable(t *testing.T, selector string) chromedp.JSPath {
	t.Helper()
	element := shown(selector) + `.find(e => !e.disabled)`
	b.waitFor(t, element)
	return chromedp.JSPath(element)
}

// act does something to an element. The UI may replace the element between
// finding it and acting, in which case nothing has been done yet.
func (b tab) act(t *testing.T, selector string, action func(chromedp.JSPath) chromedp.Action[chromedp.Void]) {
	t.Helper()
	eventually(t, selector+" to stay in place", func() bool {
		err := chromedp.Do(b.patience(t), action(b.usable(t, selector)))
		if err != nil {
			t.Logf("%s: %v", selector, err)
		}
		return err == nil
	})
}

func (b tab) click(t *testing.T, selector string) {
	t.Helper()
	b.act(t, selector, func(e chromedp.JSPath) chromedp.Action[chromedp.Void] { return chromedp.Click(e) })
}

// open goes to an address that must lead to a chat.
func (b tab) open(t *testing.T, address string) {
	t.Helper()
	b.do(t, chromedp.Navigate(address))
	b.usable(t, messageBox)
}

// send writes a message in a box and clicks the button beside it.
func (b tab) send(t *testing.T, box, message string) {
	t.Helper()
	b.click(t, box)
	_, err := chromedp.Call(b.patience(t), input.InsertText, input.InsertTextParams{Text: message})
	must(t, err)
	b.click(t, `[aria-label="Send message"], [aria-label="Start session"]:not([aria-disabled=true])`)
}

// chat sends a new mark and waits for the agent to echo it.
func (b tab) chat(t *testing.T, box string) (mark string) {
	t.Helper()
	mark = newMark()
	b.send(t, box, "Please repeat "+mark)
	b.waitReply(t, "echo "+mark)
	return mark
}

// waitReply waits for a finished reply, and checks that no error is shown.
func (b tab) waitReply(t *testing.T, text string) {
	t.Helper()
	banners := shown(errorBanner) + `.map(e => e.innerText.trim()).filter(Boolean)`
	answered := banners + ".length || " + says(chatBubble, text)
	if has(openclaw.DropsReplies) {
		b.waitOrReload(t, answered)
	} else {
		b.waitFor(t, answered)
	}
	b.waitIdle(t)
	if errors := evaluate[[]string](t, b, banners); len(errors) > 0 {
		t.Fatalf("the page shows the errors %q", errors)
	}
}

func (b tab) toFront(t *testing.T) {
	t.Helper()
	_, err := chromedp.Call(b.patience(t), page.BringToFront, struct{}{})
	must(t, err)
}

// screenshot saves a picture of the tab, if -screenshots asks for them.
func (b tab) screenshot(t *testing.T, name string) {
	t.Helper()
	if *screenshotsFlag == "" {
		return
	}
	picture, err := chromedp.Run(b.patience(t), chromedp.CaptureScreenshot())
	must(t, err)
	dir := filepath.Join(*screenshotsFlag, shared.Release())
	must(t, os.MkdirAll(dir, 0o755))
	must(t, os.WriteFile(filepath.Join(dir, name+".png"), picture, 0o644))
}
