package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
)

const (
	profileVariable = "BENCH_PROFILE"
	// unprofiled is the setting for a sidecar that is there only for comparison.
	unprofiled = profileVariable + "="
)

// profiler is a file that -profile adds to the command, so that the product needs
// no profiler of its own. It takes the profile from the start until SIGUSR1, and exits.
const profiler = `package main

import ("fmt"; "os"; "os/signal"; "runtime"; "runtime/pprof"; "syscall")

func init() {
	dir := os.Getenv("` + profileVariable + `")
	if dir == "" {
		return
	}
	file, err := os.Create(fmt.Sprint(dir, "/", os.Getpid(), ".pprof"))
	if err != nil {
		panic(err)
	}
	pprof.StartCPUProfile(file)
	stop := make(chan os.Signal, 1)
	signal.Notify(stop, syscall.SIGUSR1)
	go func() {
		<-stop
		pprof.StopCPUProfile()
		runtime.GC()
		heap, _ := os.Create(fmt.Sprint(dir, "/", os.Getpid(), ".heap"))
		pprof.WriteHeapProfile(heap)
		os.Exit(0)
	}()
}
`

// finishProfile has a sidecar write what it has, and exit. Without -profile it does nothing.
func (s *sidecar) finishProfile() {
	if *profile != "" {
		s.Signal(syscall.SIGUSR1)
		<-s.Exited()
	}
}

// finishProfiles has the profiled sidecars write what they have.
func (r *rig) finishProfiles() {
	for _, s := range r.profiled {
		s.finishProfile()
	}
	if r.profiled != nil {
		fmt.Printf("\nTo read the profiles: go tool pprof -top %s/*.pprof\n", *profile)
	}
}

// profilingOverlay returns the value of go build's -overlay, which is empty without -profile.
func (r *rig) profilingOverlay(ctx context.Context) (string, error) {
	if *profile == "" {
		return "", nil
	}
	command, err := exec.CommandContext(ctx, "go", "list", "-f", "{{.Dir}}", "scopegate/cmd/scopegate").Output()
	if err != nil {
		return "", fmt.Errorf("find scopegate (run this inside its module): %w", err)
	}
	source, overlay := filepath.Join(r.dir, "profiler.go"), filepath.Join(r.dir, "overlay.json")
	replace := fmt.Appendf(nil, `{"Replace":{%q:%q}}`, filepath.Join(strings.TrimSpace(string(command)), "profiler.go"), source)
	*profile, err = filepath.Abs(*profile)
	return overlay, errors.Join(err, os.MkdirAll(*profile, 0o750), os.WriteFile(source, []byte(profiler), 0o600), os.WriteFile(overlay, replace, 0o600))
}
