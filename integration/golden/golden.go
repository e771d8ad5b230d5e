// Package golden keeps generated documents in step with the code.
package golden

import (
	"os"
	"testing"
)

// Check fails unless the file holds want. With UPDATE_DOCS=1 it writes the file instead.
func Check(t *testing.T, path, want string) {
	t.Helper()
	if os.Getenv("UPDATE_DOCS") == "1" {
		if err := os.WriteFile(path, []byte(want), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	if got, err := os.ReadFile(path); err != nil || string(got) != want {
		t.Errorf("%s is out of date (%v); run UPDATE_DOCS=1 go test -run Reference ./config ./methodmap/...", path, err)
	}
}
