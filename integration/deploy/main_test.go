package deploy

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

const (
	repository = "../.."
	deployDir  = repository + "/deploy"
)

// binary is the path of the scopegate under test.
var binary string

func TestMain(m *testing.M) {
	dir, err := os.MkdirTemp("", "scopegate-deploy-")
	if err != nil {
		panic(err)
	}
	defer os.RemoveAll(dir)

	binary = filepath.Join(dir, "scopegate")
	build := exec.CommandContext(context.Background(), "go", "build", "-o", binary, "./cmd/scopegate")
	build.Dir = repository
	if output, err := build.CombinedOutput(); err != nil {
		panic(fmt.Sprintf("building scopegate: %v\n%s", err, output))
	}
	m.Run()
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
