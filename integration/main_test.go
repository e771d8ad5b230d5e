package integration

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"sync"
	"testing"

	"scopegate/integration/gateway"
	"scopegate/integration/openclaw"
	"scopegate/integration/standin"
)

const moduleRoot = ".."

var (
	realFlag    = flag.Bool("real", false, "run on real OpenClaw releases: everything on the oldest and the newest, the confinement tests on the others")
	releaseFlag = flag.String("release", "", "run everything on this real OpenClaw `release` alone")
	partFlag    = flag.String("part", "", "with -real, run only this `part` of the releases: newer or older")
)

// confinementTests show that nothing gets out, which must hold on every release.
const confinementTests = "^TestConfinement|^TestCollaboratorLearnsNothing|^TestToolsOfTheOwner|" +
	"^TestCollaboratorGetsHarmlessCommands|^TestOtherCommandsAreForbidden|^TestConfigWritesByChat"

// What TestMain provides.
var (
	binary    string                 // the path of the scopegate command
	shared    gateway.Gateway        // the gateway of this round of tests
	installed *openclaw.Installation // its release, or nil for the stand-in
)

func TestMain(m *testing.M) {
	flag.Parse()
	if err := runRounds(context.Background(), m); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func runRounds(ctx context.Context, m *testing.M) error {
	dir, err := os.MkdirTemp("", "scopegate-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	binary = filepath.Join(dir, "scopegate")
	if err := build(ctx); err != nil {
		return err
	}

	switch {
	case *releaseFlag != "":
		return runRelease(ctx, m, *releaseFlag)
	case *realFlag:
		return runReleases(ctx, m)
	default:
		return runRound(ctx, m, "the stand-in")
	}
}

// runReleases runs everything on the oldest and the newest release, and the
// confinement tests on those between. What -run names runs on all of them.
func runReleases(ctx context.Context, m *testing.M) error {
	var failures []error
	run := flag.Lookup("test.run").Value
	chosen := run.String()
	all := openclaw.Releases()
	releases, known := map[string][]string{"": all, "newer": all[:len(all)/2], "older": all[len(all)/2:]}[*partFlag]
	if !known {
		return fmt.Errorf("-part is %q: use newer or older", *partFlag)
	}
	for _, release := range releases {
		tests := chosen
		if release != openclaw.Oldest && release != openclaw.Newest {
			tests = cmp.Or(chosen, confinementTests)
		}
		failures = append(failures, run.Set(tests), runRelease(ctx, m, release))
	}
	return errors.Join(failures...)
}

func runRelease(ctx context.Context, m *testing.M, release string) (err error) {
	if installed, err = openclaw.Install(ctx, release); err != nil {
		return err
	}
	return runRound(ctx, m, "OpenClaw "+release)
}

func runRound(ctx context.Context, m *testing.M, name string) (err error) {
	if shared, err = startGateway(ctx, true); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, shared.Close()) }()
	fmt.Println("testing on", name)
	if m.Run() != 0 {
		return fmt.Errorf("failed on %s", name)
	}
	return nil
}

// has reports whether the gateway of this round has a habit.
func has(habit openclaw.Habit) bool { return habit.Of(shared.Release()) }

// startGateway starts a gateway of this round's kind. Unless it trusts
// scopegate, its trustedProxies list is empty.
func startGateway(ctx context.Context, trustsScopegate bool) (gateway.Gateway, error) {
	if installed == nil {
		return standin.Start(standin.Options{NoTrustedProxies: !trustsScopegate})
	}
	var opts openclaw.Options
	if !trustsScopegate {
		opts.Config = openclaw.Config{"gateway": openclaw.Config{"trustedProxies": nil}}
	}
	return installed.Start(ctx, opts)
}

// build compiles the command, with the race detector if the tests have it.
func build(ctx context.Context) error {
	info, _ := debug.ReadBuildInfo()
	race := slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
	cmd := exec.CommandContext(ctx, "go", "build", fmt.Sprint("-race=", race), "-o", binary, "scopegate/cmd/scopegate")
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("building scopegate: %w\n%s", err, out)
	}
	return nil
}

// dependOnSources keeps `go test` from reusing a cached pass after the command
// has changed. It knows nothing of the build above, but it does watch the
// directories that a running test has opened.
var dependOnSources = sync.OnceValue(func() error {
	return filepath.WalkDir(moduleRoot, func(_ string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() && entry.Name() == ".git" {
			return fs.SkipDir
		}
		return err
	})
})
