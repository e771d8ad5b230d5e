package integration

import (
	"fmt"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"scopegate/integration/gateway"
	"scopegate/integration/openclaw"
)

const markupName = `<img src=x onerror=alert(1)>`

// browseConsole opens the link that the command prints, in a browser of its own.
func (s *sidecar) browseConsole(t *testing.T) (owner tab, link string) {
	t.Helper()
	owner = startPageBrowser(t)
	link = decoded[struct {
		URL string `json:"url"`
	}](t, s.command(t, "console", "--json")).URL
	owner.do(t, chromedp.Navigate(link))
	owner.waitFor(t, shown("#guests *")+".length")
	return owner, link
}

// rowButton is JavaScript for a button in the row that holds some text, once no dialog covers it.
func rowButton(row, name string) string {
	return fmt.Sprintf(`(document.querySelector("dialog") ? undefined :
		%s.find(e => e.textContent === %q && e.closest("tr, li").innerText.includes(%q)))`, shown(":is(tr, li) button"), name, row)
}

// choose picks an option, by its value, of the dropdown that has a name.
func (b tab) choose(t *testing.T, name, value string) {
	t.Helper()
	list := control("select", name)
	b.waitFor(t, list)
	b.do(t, chromedp.SetValue(chromedp.JSPath(list), value))
}

// wantSound checks the console with axe-core, and that it fits a phone.
func (b tab) wantSound(t *testing.T, name string) {
	t.Helper()
	if installed != nil { // the page is the same, and the real suite is short of time
		return
	}
	b.wantAccessible(t)
	b.screenshot(t, "console-"+name)
	b.do(t, chromedp.EmulateViewport(360, 760))
	b.prefer(t, "dark")
	const tooWide = `[...document.querySelectorAll("html, dialog")].some(e => e.scrollWidth > e.clientWidth)`
	wantEqual(t, "whether "+name+" is wider than a phone", evaluate[bool](t, b, tooWide), false)
	b.screenshot(t, "console-"+name+"-phone")
	b.prefer(t, "light")
	b.do(t, chromedp.EmulateViewport(1120, 700))
}

func TestConsolePageFromTheFormToAChat(t *testing.T) {
	skipIfSlow(t)
	h := startHost(t, true, openclaw.Options{})
	owner, _ := h.browseConsole(t)
	guest := startPageBrowser(t)
	before := h.configText(t)

	t.Log("the form shows the plan, and changes nothing until the owner agrees")
	owner.press(t, "Share an agent")
	owner.choose(t, "Agent", gateway.Hackathon)
	owner.fill(t, "Guest's name", "Ana")
	owner.fill(t, "Budget", "$5 total")
	owner.wantSound(t, "form")
	owner.press(t, "Continue")
	owner.waitFor(t, says("dialog", "Today a guest of hackathon could"))
	wantContains(t, "the plan", owner.pageText(t), "exec", "tools.allow", "your own chats", "$5 total", "60/hour")
	wantEqual(t, "how far the plan is scrolled", evaluate[float64](t, owner, `document.querySelector("dialog").scrollTop`), 0)
	owner.wantSound(t, "plan")
	wantEqual(t, "the config", h.configText(t), before)
	owner.press(t, "Share")
	owner.waitFor(t, shown(`[aria-label="QR code of the link"]`)+".length")
	owner.wantSound(t, "link")
	wantContains(t, "the link's dialog", owner.pageText(t), "SCOPEGATE_PUBLIC_URL")
	link := evaluate[string](t, owner, control("input", "Link")+".value")
	owner.press(t, "Copy link")
	owner.waitFor(t, says("dialog", "Copied"))
	owner.press(t, "Done")
	owner.waitFor(t, rowButton("Ana", "Revoke"))

	t.Log("the guest joins and chats, which the console shows by itself")
	guest.joinAs(t, link, "")
	guest.wantChat(t)
	owner.waitFor(t, says("#guests", "of $5.00 in all")+" && "+says("#invites", "No link is waiting"))
	if installed != nil {
		owner.waitFor(t, `document.querySelector("#guests progress").value > 0`)
	}
}

func TestConsolePageFromARequestToRemoval(t *testing.T) {
	s := startSidecar(t)
	admin := s.connect(t, ownerLogin())
	owner, _ := s.browseConsole(t)
	guest := startPageBrowser(t)
	inv := admin.invite(t, params{"agentIds": []string{gateway.Hackathon, gateway.Payme}, "sessions": "own", "requireApproval": true})

	guest.joinAs(t, inv.JoinURL, markupName)
	guest.waitTold(t, "Waiting for approval")
	owner.clickOn(t, rowButton(markupName, "Approve"))
	owner.waitFor(t, control("select", "Role")+`?.value === "collaborator"`)
	wantContains(t, "the dialog", evaluate[string](t, owner, `document.querySelector("dialog").innerText`), "Approve "+markupName+"?")
	owner.wantSound(t, "approve")

	t.Log("with nothing ticked, the request is not approved as it was asked")
	owner.press(t, gateway.Hackathon)
	owner.press(t, gateway.Payme)
	owner.press(t, "Approve")
	owner.waitFor(t, says("dialog [role=alert]", "Tick at least one agent"))
	owner.press(t, gateway.Payme)
	owner.press(t, "Approve")

	guest.wantChat(t)
	owner.waitFor(t, says("#guests", markupName)+" && "+says("#guests", "Self-named")+" && !"+says("#requests", markupName))
	wantEqual(t, "the pictures in the page", evaluate[int](t, owner, "document.images.length"), 0)
	wantSet(t, "the guest's agents", admin.grantOf(t, markupName).AgentIDs, gateway.Payme)
	if installed != nil {
		wantContains(t, "the guest's session", s.lastChat(t), "agent:payme:")
	}

	t.Log("a paused guest is told so when it comes back, and goes on by itself")
	owner.clickOn(t, rowButton(markupName, "Pause"))
	owner.waitFor(t, says("#guests", "Paused"))
	guest.visit(t, inv.JoinURL)
	guest.waitTold(t, "Your access is paused")
	owner.clickOn(t, rowButton(markupName, "Resume"))
	guest.wantChat(t)

	t.Log("Remove asks first")
	owner.clickOn(t, rowButton(markupName, "Remove"))
	owner.waitFor(t, says("dialog", "Remove "+markupName+"?"))
	owner.wantSound(t, "remove")
	owner.press(t, "Cancel")
	admin.grantOf(t, markupName)
	owner.clickOn(t, rowButton(markupName, "Remove"))
	owner.press(t, "Remove")
	owner.waitFor(t, "!"+says("#guests", markupName))
	guest.visit(t, inv.JoinURL)
	guest.waitTold(t, "Your access has ended")
}

// A shownGrant is the part of a row of guest.list that the console can change.
type shownGrant struct {
	AgentIDs []string `json:"agentIds"`
	Budget   params   `json:"budget"`
	Rate     params   `json:"rate"`
}

func (c *caller) grantOf(t *testing.T, name string) shownGrant {
	t.Helper()
	rows := payload[struct {
		Guests []shownGrant `json:"guests"`
	}](t, c.do(t, "guest.list", params{"search": name})).Guests
	if len(rows) != 1 {
		t.Fatalf("%d guests are called %s, want one", len(rows), name)
	}
	return rows[0]
}

func TestConsolePageRejectsAndRevokes(t *testing.T) {
	skipIfSlow(t)
	s := startSidecar(t, env{"SCOPEGATE_TOKENS": ""})
	admin := s.connect(t, ownerLogin())
	owner, link := s.browseConsole(t)
	wantEqual(t, "the address's fragment", evaluate[string](t, owner, "location.hash"), "")

	owner.waitFor(t, says("#findings", "passed"))
	owner.wantSound(t, "empty")
	owner.press(t, "Share your first agent")
	owner.fill(t, "Budget", "plenty")
	owner.press(t, "Continue")
	owner.waitFor(t, says("dialog [role=alert]", "plenty"))
	owner.do(t, chromedp.KeyEvent(kb.Escape))

	inv := admin.invite(t, params{"label": "Ben", "requireApproval": true})
	s.askScopegate(t, inv.login())
	owner.clickOn(t, rowButton("Ben", "Reject"))
	owner.waitFor(t, "!"+says("#requests", "Ben"))
	owner.clickOn(t, rowButton("Ben", "Revoke"))
	owner.press(t, "Revoke")
	owner.waitFor(t, says("#invites", "No link is waiting"))
	s.wantKeptOut(t, "INVITE_REVOKED", inv.login())
	owner.waitFor(t, says("#refusals", "INVITE_REVOKED"))

	t.Log("the session outlasts a reload but not signing out, and the link works once")
	owner.do(t, chromedp.Reload())
	owner.press(t, "Sign out")
	owner.waitFor(t, says("main", "You are signed out"))
	owner.visit(t, link)
	owner.waitAcross(t, says("main", "This link has been used"))
	owner.wantSound(t, "signed-out")
}

func TestConsolePageSaysWhatAReaderGets(t *testing.T) {
	owner, _ := startStandInHost(t).browseConsole(t)
	owner.waitFor(t, says("#findings", "Agent hackathon: its tools"))

	owner.press(t, "Share an agent")
	owner.choose(t, "Agent", gateway.Hackathon)
	owner.clickOn(t, `document.querySelector("dialog summary")`)
	owner.fill(t, "Shared sessions", mainSession(gateway.Hackathon))
	owner.clickOn(t, control("input", "Read only"))
	owner.wantSound(t, "options")
	owner.press(t, "Continue")
	owner.waitFor(t, says("dialog", "Reading only · shares "+mainSession(gateway.Hackathon)))
}

func TestConsolePageKeepsWhatIsTypedWhileItUpdates(t *testing.T) {
	skipIfSlow(t)
	s := startSidecar(t, env{"SCOPEGATE_TOKENS": ""})
	ana := s.spender(t, "Ana", dollars(gateway.ReplyUSD*4))
	owner, _ := s.browseConsole(t)
	waitBar := func(share float64) {
		t.Helper()
		owner.waitFor(t, fmt.Sprintf(`Math.abs(document.querySelector("#guests progress")?.value - %v) < 0.001`, share))
	}

	t.Log("a button keeps the focus while its row moves and changes")
	owner.do(t, chromedp.Focus(chromedp.JSPath(rowButton("Ana", "Pause"))))
	s.spender(t, "Abe", params{})
	ana.say(t, newMark())
	waitBar(0.25)
	owner.waitFor(t, says("#guests", "Abe")+` && document.querySelector(".chart .used")`)
	owner.do(t, chromedp.KeyEvent(kb.Enter))
	owner.waitFor(t, "document.activeElement === "+rowButton("Ana", "Resume"))
	owner.do(t, chromedp.KeyEvent(kb.Enter))
	owner.waitFor(t, "document.activeElement === "+rowButton("Ana", "Pause"))

	t.Log("a dialog keeps its text, and saves only what was edited")
	owner.clickOn(t, rowButton("Ana", "Limits"))
	owner.fill(t, "Budget", "$7")
	ana.owner.do(t, "guest.update", params{"id": "Ana", "rate": "9/hour"})
	owner.waitFor(t, says("#guests", "9/hour"))
	owner.wantSound(t, "limits")
	owner.do(t, chromedp.KeyEvent("/week"+kb.Enter))
	owner.waitFor(t, says("#guests", "of $7.00 this week"))
	saved := ana.owner.grantOf(t, "Ana")
	wantEqual(t, "the limits", fmt.Sprint(saved.Budget, saved.Rate), "map[per:week usd:7] map[per:hour turns:9]")

	owner.clickOn(t, rowButton("Ana", "Limits"))
	owner.fill(t, "Rate", " ")
	owner.press(t, "Save")
	owner.waitFor(t, "!"+says("#guests", "9/hour"))

	s.Stop()
	owner.waitFor(t, says("main", "scopegate does not answer"))
}

func TestConsolePageSearchesAThousandGuests(t *testing.T) {
	skipIfSlow(t)
	var tokens []token
	for i := range 1000 {
		tokens = append(tokens, newToken(fmt.Sprintf("guest-%03d", i), "read", scopeHackathon))
	}
	s := startSidecar(t, env{"SCOPEGATE_TOKENS": "", "SCOPEGATE_TOKENS_FILE": writeFile(t, "tokens.yaml", tokenFile(t, tokens...))})
	owner, _ := s.browseConsole(t)
	names := func() string {
		return strings.Join(evaluate[[]string](t, owner, shown("#guests strong")+".map(e => e.innerText)"), " ")
	}

	owner.waitFor(t, says("#guests", "1–20 of 1,000"))
	owner.press(t, "Next")
	owner.waitFor(t, says("#guests", "21–40 of 1,000"))
	wantEqual(t, "the rows", evaluate[int](t, owner, shown("#guests tbody tr")+".length"), 20)
	wantContains(t, "the second page", names(), "guest-020", "guest-039")

	owner.fill(t, "Search guests", "guest-98")
	owner.waitFor(t, says("#guests-count", "10 guests"))
	owner.do(t, chromedp.KeyEvent("7"))
	owner.waitFor(t, says("#guests-count", "1 guest"))
	wantEqual(t, "the match", names(), "guest-987")
	owner.do(t, chromedp.KeyEvent("x"))
	owner.waitFor(t, says("#guests", "No guest matches “guest-987x”"))
}
