package integration

import (
	"bytes"
	"testing"

	"scopegate/integration/client"
	"scopegate/integration/gateway"
)

func TestEventsAreFilteredAndRenumbered(t *testing.T) {
	s := startSidecar(t)
	owner, guest := connectDirect(t, ownerLogin()), s.connect(t, guestToken.login())

	before, _ := owner.chat(t, mainSession(gateway.Hackathon))
	hidden, _ := owner.chat(t, mainSession(gateway.Payme))
	guest.chat(t, "main")

	guest.wait(t, holding("echo "+before))
	guest.wantNeverTold(t, hidden)
	wantEqual(t, "gaps in seq", gaps(guest.Frames()), 0)

	t.Run("a real gap stays a gap", func(t *testing.T) {
		s.tap.dropFrames(func(frame []byte) bool { // on every link, since the feed may be the first to get it
			return bytes.Contains(frame, []byte(`"state":"final"`)) && bytes.Contains(frame, []byte(mainSession(gateway.Payme)))
		})
		owner.chat(t, mainSession(gateway.Payme))
		guest.chat(t, "main")

		wantEqual(t, "there is a gap in seq", gaps(guest.Frames()) > 0, true)
	})
}

// gaps counts the numbered events that do not follow the one before.
func gaps(frames []client.Frame) (count int) {
	last := 0
	for _, frame := range frames {
		if frame.Seq == 0 {
			continue
		}
		if frame.Seq != last+1 {
			count++
		}
		last = frame.Seq
	}
	return count
}

func TestEventsOfNoVisibleSessionAreWithheld(t *testing.T) {
	guest := startSidecar(t).connect(t, guestToken.login())
	upstream := guest.link(t)
	hidden, shown := newMark(), newMark()

	upstream.emit(t, "future.event", params{"sessionKey": guestSession, "text": hidden})
	upstream.emit(t, "chat", params{"text": hidden})
	upstream.emit(t, "chat", chatDelta("main", hidden))
	upstream.emit(t, "chat", chatDelta("agent:hackathon:peer-team", hidden))
	upstream.emit(t, "presence", params{"presence": []params{{"host": hidden}}})
	upstream.emit(t, "chat", chatDelta(guestSession, shown))

	guest.wait(t, holding(shown))
	guest.wantNeverTold(t, hidden)
}

// chatDelta is the payload of a chat event in the middle of a run.
func chatDelta(sessionKey, text string) params {
	return params{
		"runId": "emitted", "sessionKey": sessionKey, "state": "delta",
		"message": params{"role": "assistant", "content": []params{{"type": "text", "text": text}}},
	}
}
