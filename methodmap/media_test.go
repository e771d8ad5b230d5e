package methodmap

import (
	"testing"

	"scopegate/frames"
)

func TestFilesInlinedInAReplyAreLeftOut(t *testing.T) {
	const sound = `{"type":"audio","source":{"type":"base64","data":"c2VjcmV0"}}`
	c := NewCaller(Grant{ID: "g", Agents: []string{"a"}}, nil, NewRuns())
	for message, want := range map[string]string{
		`{"role":"assistant","content":[{"text":"hi"},` + sound + `]}`: `{"role":"assistant","content":[{"text":"hi"}]}`,
		`{"role":"user","content":[` + sound + `]}`:                    `{"role":"user","content":[` + sound + `]}`,
	} {
		if got := c.shaped("chat", chatEventShape, frames.Value(`{"sessionKey":"agent:a:peer-g","message":`+message+`}`)).Get("message"); string(got) != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}
