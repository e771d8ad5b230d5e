package dist

import (
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/go-json-experiment/json"
)

const imageUser = 65532

// The Dockerfile is built as it stands, but for its base. Nothing is pulled or downloaded.
func TestImage(t *testing.T) {
	c := released(t)
	needRoot(t)
	buildah := privateBuildah(t)
	goEnv := func(name string) string { return run(t, c.dir, "go", "env", name) }

	commitBase(t, buildah, "localhost/go", goEnv("GOROOT"))
	run(t, c.dir, "go", "mod", "download")
	buildah("build", "--pull-never", "--isolation=chroot", "--from=localhost/go", "--build-arg=COMMIT="+c.commit,
		"--volume="+goEnv("GOMODCACHE")+":/go/pkg/mod:ro", "--volume="+goEnv("GOCACHE")+":/go/cache", "--tag=localhost/scopegate", c.dir)

	var image struct {
		OCIv1 struct {
			Config struct {
				User       string
				Entrypoint []string
			} `json:"config"`
		}
	}
	must(t, json.Unmarshal([]byte(buildah("inspect", "--type=image", "localhost/scopegate")), &image))
	config := image.OCIv1.Config
	if config.User != "65532:65532" || !slices.Equal(config.Entrypoint, []string{"/scopegate"}) {
		t.Fatalf("the image has %+v, want /scopegate as 65532:65532", config)
	}

	container := buildah("from", "--pull-never", "localhost/scopegate")
	root := buildah("mount", container)
	if got, want := filesIn(t, root), []string{"etc/ssl/certs/ca-certificates.crt", "scopegate"}; !slices.Equal(got, want) {
		t.Errorf("the image holds %q, want %q", got, want)
	}
	wantStatic(t, filepath.Join(root, "scopegate"))
	state, err := os.Stat(filepath.Join(root, "var/lib/scopegate"))
	must(t, err)
	if owner := state.Sys().(*syscall.Stat_t).Uid; owner != imageUser || state.Mode().Perm() != 0o700 {
		t.Errorf("the state directory is %v and belongs to %d, want it private to %d", state.Mode(), owner, imageUser)
	}
	c.wantCommit(t, buildah("run", "--isolation=chroot", container, config.Entrypoint[0], "version"))
}

// privateBuildah returns a function that runs buildah on a store that ends with
// the test. The vfs driver leaves no mount behind.
func privateBuildah(t *testing.T) func(args ...string) string {
	store := t.TempDir()
	global := []string{"--root=" + store + "/root", "--runroot=" + store + "/run", "--storage-driver=vfs"}
	return func(args ...string) string {
		t.Helper()
		return run(t, store, "buildah", slices.Concat(global, args)...)
	}
}

// commitBase makes an image with what the Dockerfile uses of golang's, from this machine's files.
func commitBase(t *testing.T, buildah func(...string) string, name, goroot string) {
	t.Helper()
	container := buildah("from", "scratch")
	root := buildah("mount", container)

	files := []string{"/bin/sh", "/etc/ssl/certs/ca-certificates.crt"}
	install, err := exec.LookPath("install")
	must(t, err)
	libraries := regexp.MustCompile(`(/\S+) \(0x`)
	for _, match := range libraries.FindAllStringSubmatch(run(t, "/", "ldd", "/bin/sh", install), -1) {
		files = append(files, match[1])
	}
	files = append(files, install)
	slices.Sort(files)
	run(t, "/", "cp", slices.Concat([]string{"--parents", "--dereference"}, slices.Compact(files), []string{root})...)
	run(t, root, "mkdir", "-p", "tmp", "usr/local/go")
	run(t, goroot, "cp", "-R", "--dereference", "VERSION", "go.env", "bin", "lib", "pkg", "src", root+"/usr/local/go")

	buildah("config", "--env=PATH=/usr/local/go/bin:/bin:"+filepath.Dir(install), "--env=GOPATH=/go", "--env=GOCACHE=/go/cache",
		"--env=GOPROXY=off", "--env=GOTOOLCHAIN=local", container)
	buildah("commit", "--rm", container, name)
}

// filesIn lists all but the directories below root.
func filesIn(t *testing.T, root string) (files []string) {
	t.Helper()
	must(t, filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			files = append(files, strings.TrimPrefix(path, root+"/"))
		}
		return err
	}))
	return files
}
