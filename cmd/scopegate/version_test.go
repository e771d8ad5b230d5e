package main

import (
	"runtime/debug"
	"testing"
)

func TestDescribeCommit(t *testing.T) {
	revision := debug.BuildSetting{Key: "vcs.revision", Value: "206f763"}
	for want, settings := range map[string][]debug.BuildSetting{
		"commit not recorded":                     {{Key: "-trimpath", Value: "true"}},
		"commit 206f763":                          {revision, {Key: "vcs.modified", Value: "false"}},
		"commit 206f763 with uncommitted changes": {revision, {Key: "vcs.modified", Value: "true"}},
	} {
		if got := describeCommit(settings); got != want {
			t.Errorf("describeCommit(%v) = %q, want %q", settings, got, want)
		}
	}
}
