package praisonai

import (
	"testing"

	"scopegate/frames"
)

func TestBusyUntilEveryQueuedMessageIsAnswered(t *testing.T) {
	var c conversation
	for i, step := range []struct {
		status string
		busy   bool
	}{
		{"final", false}, // of a turn that began on an earlier socket
		{"accepted", true},
		{"accepted", true},
		{"final", true},
		{"final", false},
	} {
		if c.countTurn(frames.String(step.status)); c.Busy() != step.busy {
			t.Errorf("after response %d (%s): busy is %t", i, step.status, c.Busy())
		}
	}
}
