package dist

import (
	"context"
	"crypto/rand"
	"debug/buildinfo"
	"debug/elf"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"testing"
	"time"

	"scopegate/integration/child"
	"scopegate/integration/client"
	"scopegate/integration/gateway"
	"scopegate/integration/openclaw"
)

// This covers the targets that cannot run here, too.
func TestEachArchiveHoldsTheCommitForItsTarget(t *testing.T) {
	c := released(t)
	dist := filepath.Join(c.dir, "dist")
	checked := run(t, dist, "sha256sum", "--check", "--strict", "SHA256SUMS")
	files, err := filepath.Glob(filepath.Join(dist, "scopegate_*"))
	must(t, err)
	for _, file := range files {
		if !strings.Contains(checked, filepath.Base(file)+": OK") {
			t.Errorf("SHA256SUMS lacks %s", file)
		}
		name, isArchive := strings.CutSuffix(filepath.Base(file), ".tar.gz")
		if !isArchive {
			continue
		}
		parts := strings.Split(name, "_")
		goos, goarch, binary := parts[2], parts[3], unpack(t, file)
		info, err := buildinfo.ReadFile(binary)
		must(t, err)
		for key, value := range map[string]string{"GOOS": goos, "GOARCH": goarch, "CGO_ENABLED": "0", "vcs.revision": c.commit, "vcs.modified": "false"} {
			if !slices.Contains(info.Settings, debug.BuildSetting{Key: key, Value: value}) {
				t.Errorf("%s was not built with %s=%s: %v", name, key, value, info.Settings)
			}
		}
		if goos == "linux" {
			wantStatic(t, binary)
		}
	}
}

func wantStatic(t *testing.T, binary string) {
	t.Helper()
	program, err := elf.Open(binary)
	must(t, err)
	defer program.Close()
	if program.Section(".interp") != nil || program.Section(".dynamic") != nil {
		t.Errorf("%s needs shared libraries", binary)
	}
}

// Each shares another agent, so that each has to change the gateway's config.
// That makes three writes, which is what the oldest release allows in a minute.
func TestEachInstallationSharesAnAgent(t *testing.T) {
	c := released(t)
	installation, err := openclaw.Install(t.Context(), *releaseFlag)
	must(t, err)
	gw, err := installation.Start(t.Context(), openclaw.Options{Defaults: true})
	must(t, err)
	t.Cleanup(func() { must(t, gw.Close()) })

	for _, way := range []struct {
		name, agent string
		install     func(*testing.T, checkout) (binary string)
	}{
		{"archive", gateway.Hackathon, fromArchive},
		{"deb", gateway.Payme, fromDeb},
		{"clone", gateway.Main, fromClone},
	} {
		t.Run(way.name, func(t *testing.T) {
			binary := way.install(t, c)
			c.wantCommit(t, run(t, "/", binary, "version"))
			shareAndChat(t, binary, gw, way.agent)
		})
	}
}

func fromArchive(t *testing.T, c checkout) string {
	return unpack(t, c.artifact(t, runtime.GOOS+"_"+runtime.GOARCH+".tar.gz"))
}

// unpack returns the path of an archive's binary.
func unpack(t *testing.T, archive string) string {
	t.Helper()
	dir := t.TempDir()
	run(t, dir, "tar", "-xzf", archive)
	return filepath.Join(dir, strings.TrimSuffix(filepath.Base(archive), ".tar.gz"), "scopegate")
}

func fromDeb(t *testing.T, c checkout) string {
	const binary = "/usr/bin/scopegate"
	needRoot(t)
	if _, err := os.Lstat(binary); err == nil {
		t.Fatalf("%s exists, and this test would replace and then remove it: use another machine", binary)
	}
	t.Cleanup(func() {
		if out, err := exec.CommandContext(context.WithoutCancel(t.Context()), "dpkg", "--purge", "scopegate").CombinedOutput(); err != nil {
			t.Errorf("removing the package: %v\n%s", err, out)
		}
	})
	run(t, "/", "dpkg", "--install", c.artifact(t, "linux_"+runtime.GOARCH+".deb"))

	// It only warns of a misspelt setting, and exits with 0.
	verify := "XDG_RUNTIME_DIR=$0 systemd-analyze --user verify /usr/lib/systemd/user/scopegate.service 2>&1"
	if complaints := run(t, "/", "sh", "-c", verify, t.TempDir()); complaints != "" {
		t.Errorf("systemd finds fault with the unit:\n%s", complaints)
	}
	if completion := run(t, "/", "bash", "-c", ". /usr/share/bash-completion/completions/scopegate && complete -p scopegate"); completion == "" {
		t.Error("bash has no completion for scopegate")
	}
	return binary
}

func fromClone(t *testing.T, c checkout) string {
	clone, bin := t.TempDir(), t.TempDir()
	run(t, clone, "git", "clone", "file://"+c.dir, ".")
	// -buildvcs=auto is Go's default, whatever this machine has set.
	run(t, clone, "env", "GOBIN="+bin, "GOFLAGS=-buildvcs=auto", "go", "install", "./cmd/scopegate")
	must(t, os.RemoveAll(clone)) // the binary must need nothing in it
	return filepath.Join(bin, "scopegate")
}

var link = regexp.MustCompile(`Link: http://([^/\s]+)\S*#code=(\S+)\s`)

// shareAndChat runs `share` as the gateway's owner does, in a home with nothing
// but the gateway's config, and comes in by the link.
func shareAndChat(t *testing.T, binary string, gw gateway.Gateway, agent string) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 3*time.Minute)
	defer cancel()
	home := t.TempDir()
	must(t, os.Symlink(filepath.Dir(gw.ConfigPath()), filepath.Join(home, ".openclaw")))
	environ := []string{"HOME=" + home, "SCOPEGATE_LISTEN=127.0.0.1:0", "SCOPEGATE_OPS_LISTEN=127.0.0.1:0"}
	share, err := child.Start(home, environ, binary, "share", agent, "--yes")
	must(t, err)
	defer share.Stop()
	for !link.MatchString(share.Output()) {
		select {
		case <-time.After(50 * time.Millisecond):
		case <-share.Exited():
			t.Fatalf("share exited with %d:\n%s", share.ExitCode(), share.Output())
		case <-ctx.Done():
			t.Fatalf("share printed no link:\n%s", share.Output())
		}
	}

	found := link.FindStringSubmatch(share.Output())
	login := client.Login{Auth: client.Auth{Token: found[2]}, Device: client.NewDevice()}
	guest, hello, err := client.Open(ctx, "ws://"+found[1], client.Options{}, login)
	must(t, err)
	defer guest.Close()
	session, mark := hello.Snapshot.SessionDefaults.MainSessionKey, "MARK-"+rand.Text()
	reply, err := guest.Chat(ctx, session, "Please repeat "+mark)
	must(t, err)
	if !strings.HasPrefix(session, "agent:"+agent+":") || reply.Text() != "echo "+mark {
		t.Fatalf("the reply in %s is %+v, want an echo of %s from %s", session, reply, mark, agent)
	}
	for _, turn := range gw.Runs() {
		if strings.Contains(turn.Prompt, mark) && slices.Contains(turn.Tools, "exec") {
			t.Errorf("the guest's turn was offered a shell: %v", turn.Tools)
		}
	}
}
