package integration

import (
	"fmt"
	"net/url"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"scopegate/integration/openclaw"
)

// These do what differs between the releases' Control UIs.

// waitIdle waits for the Stop button to go, which may take a new list of the sessions.
func (b tab) waitIdle(t *testing.T) {
	t.Helper()
	idle := "!" + shown(".chat-send-btn--stop") + ".length"
	eventually(t, "the Stop button to go", func() bool {
		if evaluate[bool](t, b, idle) {
			return true
		}
		if has(openclaw.KeepsStopButton) {
			b.click(t, `[aria-label="Refresh chat data"]`)
		}
		time.Sleep(250 * time.Millisecond)
		return false
	})
}

// revisit opens a session by its full key, if the UI may have skipped its
// start, and waits for a reply that the session holds.
func (b tab) revisit(t *testing.T, session, mark string) {
	t.Helper()
	if has(openclaw.SkipsStartup) {
		b.open(t, evaluate[string](t, b, "location.origin")+"/chat?session="+url.QueryEscape(session))
		b.waitReply(t, "echo "+mark)
	}
}

// startSession asks for a new session, and returns the box for its first message.
func (b tab) startSession(t *testing.T) (box string) {
	t.Helper()
	const button = `[aria-label="New session"], [aria-label="New conversation"]`
	if has(openclaw.KeepsRunActive) {
		eventually(t, "the session list to show no run", func() bool {
			b.waitFor(t, shown(".sidebar-recent-session--active")+".length")
			if evaluate[bool](t, b, "!"+shown(".session-run-spinner")+".length") {
				return true
			}
			b.do(t, chromedp.Reload())
			b.waitFor(t, shown(chatBubble)+".length")
			return false
		})
	}
	b.click(t, button)
	if has(openclaw.HasNewSessionPage) {
		return ".new-session-page__message"
	}
	welcome := shown(".agent-chat__welcome") + ".length > 0"
	if has(openclaw.AsksToRetryNewSession) {
		eventually(t, "New session to be accepted", func() bool {
			// A click is lost without a word if the button is disabled just then.
			lost := fmt.Sprintf("Date.now() > %d", time.Now().Add(10*time.Second).UnixMilli())
			b.waitFor(t, welcome+" || "+says(errorBanner, "Session list is still refreshing")+" || "+says(errorBanner, "after the active run")+" || "+lost)
			if evaluate[bool](t, b, welcome) {
				return true
			}
			time.Sleep(250 * time.Millisecond)
			b.waitIdle(t)
			b.click(t, button)
			return false
		})
	}
	b.waitFor(t, welcome)
	return messageBox
}

// Where the UI offers agents. The last two list them only if there are several.
const (
	sessionPicker = ".chat-controls__session select:not([aria-label])"
	agentPicker   = "select[data-chat-agent-filter]"
	agentMenu     = ".sidebar-agent-menu"
)

// openPicker returns the agents that the picker offers.
func (b tab) openPicker(t *testing.T) (agents []string) {
	t.Helper()
	picker := sessionPicker
	switch {
	case has(openclaw.HasAgentMenu):
		picker = agentMenu
		b.click(t, ".sidebar-agent-card__main")
	case !has(openclaw.PicksSessions):
		return evaluate[[]string](t, b, fmt.Sprintf(`[...new Set([...document.querySelectorAll(%q)].map(e => e.value))]`, agentPicker+" option"))
	}
	b.waitFor(t, fmt.Sprintf(`document.querySelector(%q)`, picker+" [value]"))
	return evaluate[[]string](t, b, fmt.Sprintf(
		`[...new Set([...document.querySelectorAll(%q)].map(e => e.getAttribute("value").split(":")[1]))]`, picker+` [value^="agent:"]`))
}

// pick chooses an agent in the open picker.
func (b tab) pick(t *testing.T, agent string) {
	t.Helper()
	choose := func(picker, value string) {
		b.act(t, picker, func(e chromedp.JSPath) chromedp.Action[chromedp.Void] { return chromedp.SetValue(e, value) })
	}
	switch {
	case has(openclaw.HasAgentMenu):
		b.click(t, agentMenu+` [value="agent:`+agent+`"]`)
	case has(openclaw.PicksSessions):
		choose(sessionPicker, mainSession(agent))
	default:
		choose(agentPicker, agent)
	}
}
