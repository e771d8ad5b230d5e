package integration

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"testing"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/chromedp"

	"scopegate/integration/openclaw"
)

// These are for scopegate's own pages, whose controls a test finds as a person does: by name.

// control is JavaScript for the first usable control with a name, among those
// that a selector matches. An open dialog hides the rest of the page.
func control(selector, name string) string {
	return fmt.Sprintf(`%s.find(e => !e.disabled && e.ariaDisabled !== "true" &&
		(document.querySelector("dialog[open]") ?? document).contains(e) &&
		(e.ariaLabel ?? (e.labels?.[0] ?? e).textContent).trim() === %q)`, shown(selector), name)
}

// press clicks the button, link or checkbox that has a name.
func (b tab) press(t *testing.T, name string) {
	t.Helper()
	b.clickOn(t, control("button, a, summary, input", name))
}

// clickOn clicks the element that a JavaScript expression gives, once it gives one
// that nothing covers. It looks and clicks in one step, since the page may move at any time.
func (b tab) clickOn(t *testing.T, element string) {
	t.Helper()
	b.waitFor(t, `(e => {
		if (!e) return false;
		e.scrollIntoView({block: "center"});
		const box = e.getClientRects()[0];
		if (!box || !e.contains(document.elementFromPoint(box.x + box.width / 2, box.y + box.height / 2))) return false;
		e.focus();
		e.click();
		return true;
	})(`+element+`)`)
}

// fill types over the text of the box that has a name.
func (b tab) fill(t *testing.T, name, text string) {
	t.Helper()
	box := control("input", name)
	b.clickOn(t, box)
	evaluate[bool](t, b, box+".select(), true")
	_, err := chromedp.Call(b.patience(t), input.InsertText, input.InsertTextParams{Text: text})
	must(t, err)
}

// prefer sets the colour scheme that the browser asks for: light or dark.
func (b tab) prefer(t *testing.T, scheme string) {
	t.Helper()
	_, err := chromedp.Call(b.patience(t), emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
		Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}},
	})
	must(t, err)
}

// wantAccessible fails on whatever axe-core finds serious or critical, in dark and in light.
func (b tab) wantAccessible(t *testing.T) {
	t.Helper()
	if !evaluate[bool](t, b, `"axe" in window`) {
		script, err := openclaw.AxeScript(t.Context())
		if errors.Is(err, exec.ErrNotFound) && os.Getenv("CI") != "true" {
			t.Skip(err)
		}
		must(t, err)
		evaluate[bool](t, b, string(script)+"\n;true")
	}
	const faults = `axe.run({preload: false, resultTypes: ["violations"]}).then(found => found.violations
		.filter(v => ["serious", "critical"].includes(v.impact))
		.flatMap(v => v.nodes.map(n => v.id + " at " + n.target + ": " + n.failureSummary)))`
	for _, scheme := range []string{"dark", "light"} {
		b.prefer(t, scheme)
		found, err := chromedp.Run(b.patience(t), chromedp.Evaluate[[]string](faults, chromedp.EvalAwaitPromise))
		must(t, err)
		for _, fault := range found {
			t.Errorf("axe-core, in %s: %s", scheme, fault)
		}
	}
}
