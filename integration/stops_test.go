package integration

import (
	"testing"

	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"scopegate/integration/gateway"
)

// enter types over a refused message that the UI has put back, and sends by the
// keyboard, which works even while an old UI goes on showing Stop.
func (b tab) enter(t *testing.T, message string) {
	t.Helper()
	b.click(t, messageBox)
	b.waitFor(t, "document.activeElement.select() ?? true")
	_, err := chromedp.Call(b.patience(t), input.InsertText, input.InsertTextParams{Text: message})
	must(t, err)
	b.do(t, chromedp.KeyEvent(kb.Enter))
}

func TestBrowserShowsAGuestWhyItStopped(t *testing.T) {
	s := startSidecar(t)
	guest := startBrowser(t)
	owner := s.connect(t, ownerLogin())
	guest.open(t, owner.invite(t, params{"agentIds": []string{gateway.Hackathon}, "label": "Ana", "rate": "1/hour"}).WebURL)
	wantSpeaker(t, toldWith(t, guest.chat(t, messageBox), ""), "Ana", "Ben")
	wantStop := func(name, why, until string) {
		t.Helper()
		guest.enter(t, "Please repeat "+newMark())
		guest.waitFor(t, says("body", why)+" && "+says("body", until))
		guest.screenshot(t, name)
	}

	wantStop("rate", "You have reached your limit of 1 turn an hour.", " UTC, in ")

	owner.do(t, "guest.update", params{"id": "Ana", "rate": "none", "budget": "$0.01/month"})
	wantStop("budget", "You have used up your budget of $0.01 a month.", " UTC, in ")

	owner.do(t, "guest.pause", params{"id": "Ana"})
	wantStop("paused", "access is paused", "you can go on when")

	owner.do(t, "guest.update", params{"id": "Ana", "budget": "$1/month"})
	owner.do(t, "guest.resume", params{"id": "Ana"})
	mark := newMark()
	guest.enter(t, "Please repeat "+mark)
	// 2026.9 turns a message down if the page's history is out of date, as it can be after a pause. The guest then presses Retry.
	const retry = `[...document.querySelectorAll(".chat-send-status__retry")].at(-1)?.click()`
	guest.waitFor(t, says(chatBubble, "echo "+mark)+" || "+retry)
}
