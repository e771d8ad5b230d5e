package openclaw

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"time"

	"github.com/gofrs/flock"

	"scopegate/integration/child"
)

const (
	nodeVersion = "26.10.0"
	axeVersion  = "4.14.1"
)

var releasePattern = regexp.MustCompile(`^20\d\d\.\d+\.\d+(-[a-z0-9.]+)?$`)

// An Installation is one release in the cache, with a Node that can run it.
type Installation struct {
	release string
	cache   string
}

// Install puts Node and a release into the user's cache directory, unless they
// are there already. It needs npm, and about a minute the first time.
func Install(ctx context.Context, release string) (*Installation, error) {
	if !releasePattern.MatchString(release) {
		return nil, fmt.Errorf("%q is not the name of an OpenClaw release: use one such as %s", release, Newest)
	}
	in, err := inCache(release)
	if err != nil {
		return nil, err
	}
	if err := in.npmInstall(ctx, "node", nodePackage()+"@"+nodeVersion); err != nil {
		return nil, err
	}
	if err := in.npmInstall(ctx, release, "openclaw@"+release); err != nil {
		return nil, err
	}
	return in, nil
}

// AxeScript returns axe-core, the accessibility checker, which it installs beside the releases.
func AxeScript(ctx context.Context) ([]byte, error) {
	in, err := inCache("axe-core")
	if err != nil {
		return nil, err
	}
	if err := in.npmInstall(ctx, in.release, "axe-core@"+axeVersion); err != nil {
		return nil, err
	}
	return os.ReadFile(filepath.Join(in.Modules(), "axe-core", "axe.min.js"))
}

func inCache(release string) (*Installation, error) {
	userCache, err := os.UserCacheDir()
	return &Installation{release: release, cache: filepath.Join(userCache, "scopegate")}, err
}

func (in *Installation) npmInstall(ctx context.Context, name, spec string) error {
	dir := filepath.Join(in.cache, name)
	if err := os.MkdirAll(dir, 0o750); err != nil {
		return err
	}
	lock := flock.New(dir + ".lock")
	if _, err := lock.TryLockContext(ctx, time.Second); err != nil {
		return fmt.Errorf("waiting for another install of %s: %w", spec, err)
	}
	defer lock.Close()

	// The marker is written last, so an install that was cut short is redone.
	marker := filepath.Join(dir, ".installed")
	if installed, _ := os.ReadFile(marker); string(installed) == spec {
		return nil
	}
	npm := child.Command(ctx, "npm", "install", "--prefix", dir,
		"--no-audit", "--no-fund", "--ignore-scripts", "--loglevel=error", spec)
	npm.Env = append(os.Environ(), in.path())
	if out, err := npm.CombinedOutput(); errors.Is(err, exec.ErrNotFound) {
		return fmt.Errorf("%s is installed with npm: %w", spec, err)
	} else if err != nil {
		return fmt.Errorf("npm install %s: %w\n%s", spec, err, out)
	}
	return os.WriteFile(marker, []byte(spec), 0o600)
}

// nodePackage names the npm package that holds Node's binary for this machine.
func nodePackage() string {
	switch {
	case runtime.GOARCH == "amd64":
		return "node-" + runtime.GOOS + "-x64"
	case runtime.GOOS == "darwin":
		return "node-bin-darwin-" + runtime.GOARCH
	default:
		return "node-" + runtime.GOOS + "-" + runtime.GOARCH
	}
}

// Node is the path of the Node binary.
func (in *Installation) Node() string {
	return filepath.Join(in.cache, "node", "node_modules", nodePackage(), "bin", "node")
}

// Modules is the node_modules directory that holds the release and its dependencies.
func (in *Installation) Modules() string {
	return filepath.Join(in.cache, in.release, "node_modules")
}

// Command returns the release's own `openclaw` command. It keeps its settings
// and its device key in home, and sees nothing of the user's.
func (in *Installation) Command(ctx context.Context, home string, args ...string) *exec.Cmd {
	cmd := child.Command(ctx, in.Node(), append([]string{in.script()}, args...)...)
	cmd.Dir, cmd.Env = home, in.environment(home)
	return cmd
}

func (in *Installation) script() string {
	return filepath.Join(in.Modules(), "openclaw", "openclaw.mjs")
}

func (in *Installation) path() string {
	return "PATH=" + filepath.Dir(in.Node()) + string(os.PathListSeparator) + os.Getenv("PATH")
}

func (in *Installation) environment(home string) []string {
	return []string{
		in.path(),
		"HOME=" + home,
		"TMPDIR=" + home,
		"OPENCLAW_STATE_DIR=" + filepath.Join(home, ".openclaw"),
		"OPENCLAW_CONFIG_PATH=" + filepath.Join(home, configFile),
		"NODE_COMPILE_CACHE=" + filepath.Join(in.cache, "compiled", in.release),

		// Stay one process: a respawned one would not die with ours.
		"OPENCLAW_NO_RESPAWN=1",
		"OPENCLAW_PACKAGED_COMPILE_CACHE_RESPAWNED=1",

		// Talk to nobody but the test.
		"OPENCLAW_DISABLE_BONJOUR=1",
		"OPENCLAW_SKIP_CHANNELS=1",
		"OPENCLAW_NO_AUTO_UPDATE=1",
		"OPENCLAW_EXEC_SHELL_SNAPSHOT=0",
		"DO_NOT_TRACK=1",
	}
}
