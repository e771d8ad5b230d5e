package dist

import (
	"flag"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"scopegate/integration/child"
)

var releaseFlag = flag.String("release", "", "try the files in dist/, with this real OpenClaw `release`")

// A checkout is the repository that the release was built from.
type checkout struct{ dir, commit string }

// released skips the test unless it was asked for.
func released(t *testing.T) checkout {
	t.Helper()
	if *releaseFlag == "" {
		t.Skip("runs with -release, after .ci/release")
	}
	dir, err := filepath.Abs("../..")
	must(t, err)
	return checkout{dir, run(t, dir, "git", "rev-parse", "HEAD")}
}

// artifact returns the file in dist/ whose name ends so.
func (c checkout) artifact(t *testing.T, ending string) string {
	t.Helper()
	found, err := filepath.Glob(filepath.Join(c.dir, "dist", "scopegate_*_"+ending))
	if err != nil || len(found) != 1 {
		t.Fatalf("dist/ has %d files that end in %s, want one: run .ci/release", len(found), ending)
	}
	return found[0]
}

// wantCommit checks the output of `scopegate version`.
func (c checkout) wantCommit(t *testing.T, version string) {
	t.Helper()
	t.Log(version)
	if !strings.Contains(version, "(commit "+c.commit+",") {
		t.Errorf("the version is %q, want commit %s; after a new commit, run .ci/release again", version, c.commit)
	}
}

// run returns what a command that must succeed prints on stdout.
func run(t *testing.T, dir, name string, args ...string) string {
	t.Helper()
	var stderr strings.Builder
	cmd := child.Command(t.Context(), name, args...)
	cmd.Dir, cmd.Stderr = dir, &stderr
	stdout, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s%s", cmd, err, stdout, &stderr)
	}
	return strings.TrimSpace(string(stdout))
}

func needRoot(t *testing.T) {
	t.Helper()
	if os.Geteuid() != 0 {
		t.Skip("needs root")
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
