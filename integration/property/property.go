// Package property runs property tests from a fixed seed, so that a run can be
// repeated. Pass -rapid.seed to explore others.
package property

import (
	"errors"
	"flag"
	"testing"

	"pgregory.net/rapid"
)

// Check is [rapid.Check], seeded.
func Check(t *testing.T, holds func(*rapid.T)) {
	t.Helper()
	if flag.Lookup("rapid.seed").Value.String() == "0" {
		if err := errors.Join(flag.Set("rapid.seed", "1"), flag.Set("rapid.checks", "3000")); err != nil {
			t.Fatal(err)
		}
	}
	rapid.Check(t, holds)
}
