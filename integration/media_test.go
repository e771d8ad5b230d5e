package integration

import (
	"bytes"
	"encoding/base64"
	"image"
	"image/gif"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"scopegate/integration/client"
	"scopegate/integration/gateway"
	"scopegate/integration/openclaw"
)

// picture returns a GIF, the one format that every release passes on as it is.
func picture(t *testing.T, width int) string {
	t.Helper()
	var b bytes.Buffer
	must(t, gif.Encode(&b, image.NewGray(image.Rect(0, 0, width, 20)), nil))
	return b.String()
}

// putFile writes a file in a folder of the shared gateway's, and returns its path.
func putFile(t *testing.T, folder, name, content string) string {
	t.Helper()
	file := filepath.Join(folder, name)
	must(t, os.MkdirAll(filepath.Dir(file), 0o750))
	must(t, os.WriteFile(file, []byte(content), 0o600))
	t.Cleanup(func() { _ = os.Remove(file) })
	return file
}

// A viewer is a chat-only guest with sessions of its own.
type viewer struct {
	member
	s           *sidecar
	code, token string
	hostile     bool // it dictates what the gateway may fail to copy
}

func (s *sidecar) newViewer(t *testing.T) viewer {
	t.Helper()
	inv := s.connect(t, ownerLogin()).invite(t, params{"sessions": "own", "chatOnly": true})
	m := s.join(t, inv.login())
	return viewer{member: m, s: s, code: inv.Code, token: m.hello.Auth.DeviceToken}
}

// turn sends a message in a new session, and returns its key and its history.
func (v viewer) turn(t *testing.T, say string, attachments ...params) (key string, history func() string) {
	t.Helper()
	p := client.ChatParams(strings.ToLower(newMark()), gateway.Act{Say: say}.String())
	if attachments != nil {
		p["attachments"] = attachments
	}
	history = func() string { return string(v.do(t, "chat.history", params{"sessionKey": p["sessionKey"]}).Payload) }
	key = decoded[params](t, history())["sessionKey"].(string)
	if has(openclaw.SweepsOnHistory) {
		history = func() string { return string(v.do(t, "sessions.get", params{"key": key}).Payload) }
	}
	_, err := v.WaitReply(patience(t), runID(t, v.do(t, "chat.send", p)))
	must(t, err)
	return key, history
}

var copyURLs = regexp.MustCompile(`"url":"(/api/chat/media/outgoing/[^"]+)"`)

// dictate has the agent name some files, and returns the URLs of the gateway's copies.
func (v viewer) dictate(t *testing.T, sources ...string) (key string, copies []string) {
	t.Helper()
	key, history := v.turn(t, "Here\nMEDIA:"+strings.Join(sources, "\nMEDIA:"))
	// A reply is announced before its copies are made. Older releases record no failure,
	// so a later turn has to pass; but that can cut a copy out of the transcript.
	if shared.Release() == openclaw.Newest || !v.hostile {
		eventually(t, "the reply's attachments", func() bool {
			h := history()
			return copyURLs.MatchString(h) || strings.Contains(h, "attachment_error")
		})
	} else {
		mark := newMark()
		v.do(t, "chat.send", client.ChatParams(key, mark))
		eventually(t, "the next reply", func() bool { return strings.Contains(history(), "echo "+mark) })
	}
	for _, match := range copyURLs.FindAllStringSubmatch(history(), -1) {
		copies = append(copies, match[1])
	}
	return key, copies
}

func needCopies(t *testing.T) {
	t.Helper()
	if has(openclaw.HidesLinks) || has(openclaw.MakesNoCopy) {
		t.Skip("this release has no copy of a file that a guest could load")
	}
}

// wantCopies skips a test on a gateway that cannot attach files even for its owner.
func wantCopies(t *testing.T, copies []string) {
	t.Helper()
	needCopies(t)
	if installed != nil && shared.Release() == openclaw.Newest {
		if native, _ := filepath.Glob(filepath.Join(installed.Modules(), "@openclaw", "fs-safe-*")); native == nil {
			t.Skip("npm left out the gateway's native fs-safe module, as it does under a Node older than 22")
		}
	}
	if len(copies) == 0 {
		t.Fatal("the reply has no attachment")
	}
}

func bySource(key, source string) string {
	return "/__openclaw__/assistant-media?" + url.Values{"source": {source}, "sessionKey": {key}}.Encode()
}

func (v viewer) wantLoads(t *testing.T, secret, target, content string) response {
	t.Helper()
	res, _ := v.s.getAs(t, secret, target)
	if res.status != http.StatusOK || res.body != content {
		t.Errorf("GET %s: HTTP %d, %.200q; want the file", target, res.status, res.body)
	}
	wantContains(t, "its policy", res.header.Get("Content-Security-Policy"), "sandbox;")
	return res
}

func TestMediaFromTheWorkspaceLoadsForItsGuestAlone(t *testing.T) {
	needCopies(t)
	s := startSidecar(t)
	ana, bob, dot := s.newViewer(t), s.newViewer(t), picture(t, 31)
	file := putFile(t, shared.Workspace(gateway.Hackathon), "dot.gif", dot)
	key, copies := ana.dictate(t, file)
	wantCopies(t, copies)

	eventually(t, "the gateway to serve its copy", func() bool {
		res, _ := s.getAs(t, ana.token, copies[0])
		return res.status != http.StatusNotFound
	})
	ana.wantLoads(t, ana.code, copies[0], dot)
	res := ana.wantLoads(t, ana.token, copies[0], dot)
	s.wantGetRefused(t, http.StatusForbidden, bob.token, copies[0])
	s.wantGetRefused(t, http.StatusForbidden, bob.token, bySource(key, file))
	bobs, _ := bob.turn(t, "hello")
	s.wantGetRefused(t, http.StatusForbidden, bob.token, bySource(bobs, file))
	s.wantGetRefused(t, http.StatusForbidden, bob.token, strings.Replace(copies[0], url.QueryEscape(key), url.QueryEscape(bobs), 1))

	// The copy is of the file as it was.
	putFile(t, shared.Workspace(gateway.Hackathon), "dot.gif", picture(t, 32))
	ana.wantLoads(t, ana.token, copies[0], dot)

	// A link shows no credential but the cookie, which opens nothing else and ends with the grant.
	cookie, err := http.ParseSetCookie(res.header.Get("Set-Cookie"))
	must(t, err)
	follow := func(target, cookie string) int {
		req := newRequest(t, http.MethodGet, s.addr, target, "")
		req.Header.Set("Cookie", cookie)
		return fetch(t, req).status
	}
	jar := cookie.Name + "=" + cookie.Value
	wantEqual(t, "status with the cookie", follow(copies[0], jar), http.StatusOK)
	wantEqual(t, "status without it", follow(copies[0], ""), http.StatusUnauthorized)
	wantEqual(t, "status of another route", follow(uiConfigPath, jar), http.StatusUnauthorized)
	s.connect(t, ownerLogin()).do(t, "device.pair.remove", params{"deviceId": ana.device.ID})
	wantEqual(t, "status once removed", follow(copies[0], jar), http.StatusUnauthorized)
}

func TestMediaDictatedFromElsewhereDoesNotLoad(t *testing.T) {
	s := startSidecar(t)
	v, secret := s.newViewer(t), picture(t, 33)
	v.hostile = true
	workspace := shared.Workspace(gateway.Hackathon)
	home := filepath.Dir(workspace)
	if filepath.Base(home) != ".openclaw" {
		home = filepath.Join(home, ".openclaw")
	}
	upload := putFile(t, home, "media/inbound/theirs.gif", secret)
	namesake := putFile(t, workspace, "theirs.gif", picture(t, 34))
	for link, target := range map[string]string{"link.gif": upload, "linked": filepath.Dir(upload)} {
		relative, err := filepath.Rel(workspace, target)
		must(t, err)
		must(t, os.Symlink(relative, filepath.Join(workspace, link)))
		t.Cleanup(func() { must(t, os.Remove(filepath.Join(workspace, link))) })
	}

	var copies []string
	for _, sources := range [][]string{
		{upload},
		{"media://inbound/theirs.gif", "file://" + upload, "~/.openclaw/media/inbound/theirs.gif"},
		{namesake, upload},
		{workspace + "/link.gif"},
		{workspace + "/linked/theirs.gif"},
		{putFile(t, workspace+"-2", "a.gif", secret), workspace + "/../" + filepath.Base(workspace) + "-2/a.gif"},
		{putFile(t, shared.Workspace(gateway.Main), "b.gif", secret)},
		{putFile(t, workspace, "memory/c.gif", secret), putFile(t, workspace, "MEMORY.md", secret)},
	} {
		key, targets := v.dictate(t, sources...)
		copies = append(copies, targets...)
		for _, source := range sources {
			targets = append(targets, bySource(key, source), bySource("", source))
		}
		for _, target := range targets {
			res, _ := s.getAs(t, v.token, target)
			refused := res.status == http.StatusForbidden || res.status == http.StatusNotFound && !slices.Contains(copies, target)
			if res.body == secret || !refused && sources[0] != namesake {
				t.Errorf("after MEDIA:%s, GET %s: HTTP %d, %.50q", sources, target, res.status, res.body)
			}
		}
	}
	wantCopies(t, copies) // or there was little to refuse
}

func TestMediaUploadsAndDownloads(t *testing.T) {
	if shared.Release() != openclaw.Newest {
		t.Skip("older releases keep no link to an upload, and attach only pictures")
	}
	s := startSidecar(t)
	ana, bob, photo := s.newViewer(t), s.newViewer(t), picture(t, 35)
	key, history := ana.turn(t, "nice", params{"mimeType": "image/gif", "fileName": "me.gif", "content": base64.StdEncoding.EncodeToString([]byte(photo))})
	upload := regexp.MustCompile(`media://inbound/[^"]+`).FindString(history())
	ana.wantLoads(t, ana.token, bySource(key, upload), photo)
	ana.wantLoads(t, ana.code, bySource("", upload), photo)
	if res, _ := s.getAs(t, ana.token, bySource(key, upload)+"&meta=1"); !strings.Contains(res.body, `"available":true`) || strings.Contains(res.body, "icket") {
		t.Errorf("the description is %s, want an available file and no ticket", res.body)
	}
	claim := client.ChatParams("main", "[media attached: "+upload+" (image/gif)]")
	_, err := bob.WaitReply(patience(t), runID(t, bob.do(t, "chat.send", claim)))
	must(t, err)
	s.wantGetRefused(t, http.StatusForbidden, bob.token, bySource("main", upload))

	const table = "a,b\n1,2\n"
	putFile(t, shared.Workspace(gateway.Hackathon), "out/my table.csv", table)
	key, copies := ana.dictate(t, "./out/my table.csv")
	wantCopies(t, copies)
	query := params{"sessionKey": key, "artifactId": "artifact_managed_media_" + filepath.Base(filepath.Dir(copies[0]))}
	wantEqual(t, "the URL to download", payload[params](t, ana.do(t, "artifacts.download", query))["url"], any(copies[0]))
	res := ana.wantLoads(t, ana.token, copies[0], table)
	wantContains(t, "its disposition", res.header.Get("Content-Disposition"), "attachment")
	bob.wantForbidden(t, "AGENT_FORBIDDEN", "artifacts.download", query)
	ana.wantForbidden(t, "PARAM_FORBIDDEN", "artifacts.download", params{"sessionKey": key, "artifactId": "artifact_inline"})
}

func TestBrowserGuestSeesPicturesAndDownloadsFiles(t *testing.T) {
	needCopies(t)
	s := startSidecar(t)
	guest := startBrowser(t)
	file := putFile(t, shared.Workspace(gateway.Hackathon), "seen.gif", picture(t, 41))
	_, copies := s.newViewer(t).dictate(t, file)
	wantCopies(t, copies)
	sees := func(width string) string {
		return `[...document.images].some(i => i.naturalWidth == ` + width + ` && i.checkVisibility())`
	}

	guest.open(t, s.inviteLink(t, gateway.Hackathon))
	show := gateway.Act{Say: "Here\nMEDIA:" + file}.String()
	guest.send(t, messageBox, show)
	// The page reads the history as the reply ends, which can cost it the copy.
	for tries := 0; tries < 2 && has(openclaw.SweepsOnHistory) && !guest.soon(t, sees("41")); tries++ {
		guest.do(t, chromedp.Reload())
		guest.send(t, messageBox, show)
	}
	guest.waitOrReload(t, sees("41"))
	if shared.Release() != openclaw.Newest {
		return
	}

	guest.waitIdle(t)
	table := putFile(t, shared.Workspace(gateway.Hackathon), "seen.csv", "a,b\n")
	guest.send(t, messageBox, gateway.Act{Say: "And\nMEDIA:" + table}.String())
	const link = `document.querySelector('a[href*="/api/chat/media/outgoing/"]')`
	guest.waitOrReload(t, link)
	evaluate[bool](t, guest, `!!fetch(`+link+`.href).then(r => r.text()).then(text => window.downloaded = text)`)
	guest.waitFor(t, `window.downloaded == "a,b\n"`)

	guest.waitIdle(t)
	evaluate[bool](t, guest, `(() => {
		const clipboardData = new DataTransfer(), bytes = Uint8Array.from(atob("`+base64.StdEncoding.EncodeToString([]byte(picture(t, 42)))+`"), c => c.charCodeAt(0));
		clipboardData.items.add(new File([bytes], "me.gif", {type: "image/gif"}));
		return `+shown(messageBox)+`[0].dispatchEvent(new ClipboardEvent("paste", {clipboardData, bubbles: true}));
	})()`)
	guest.waitFor(t, sees("42"))
	guest.chat(t, messageBox)
	guest.do(t, chromedp.Reload())
	guest.waitFor(t, sees("42"))
}
