package main

import (
	"strings"
	"testing"
)

func TestAMissingArgumentIsNamed(t *testing.T) {
	for command, want := range map[string]string{
		"share": "scopegate share AGENT", "explain": "scopegate explain METHOD", "invite revoke": "scopegate invite revoke ID",
	} {
		root := rootCommand(nil)
		root.SetArgs(strings.Fields(command))
		if err := root.ExecuteContext(t.Context()); err == nil || !strings.Contains(err.Error(), "usage: "+want) {
			t.Errorf("%s: got %v, want the usage %q", command, err, want)
		}
	}
}
