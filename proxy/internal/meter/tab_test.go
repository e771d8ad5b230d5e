package meter

import (
	"fmt"
	"maps"
	"strings"
	"testing"
	"time"

	"scopegate/frames"
	"scopegate/methodmap"
)

var noon = time.Date(2026, 9, 1, 12, 0, 0, 0, time.UTC)

func asked(text string) string { return fmt.Sprintf(`{"role":"user","content":%q}`, text) }

func replied(tokens int, stop string) string {
	return fmt.Sprintf(`{"role":"assistant","stopReason":%q,"usage":{"input":%d}}`, stop, tokens)
}

// transcriptOf reads messages as 2026.5 writes them, with nothing that names a run.
func transcriptOf(t *testing.T, messages ...string) (all []message) {
	t.Helper()
	for i, text := range messages {
		v := frames.Value(text).With("timestamp", frames.Int(noon.UnixMilli()+int64(i))).With("__openclaw", frames.Object().WithText("id", fmt.Sprint("m", i)))
		m, ok := readMessage(v, 0)
		if !ok {
			t.Fatalf("%s is no message", v)
		}
		all = append(all, m)
	}
	return all
}

// tabWith returns a tab with a running turn for each "grant: text".
func tabWith(turns ...string) *tab {
	t := &tab{Key: "agent:bob:room", Since: noon}
	for _, said := range turns {
		grant, text, _ := strings.Cut(said, ": ")
		t.Turns = append(t.Turns, &turn{ID: said, Grant: grant, Kind: methodmap.Message, At: noon, Cue: cueOf(text), Counted: true, Ran: true, in: t})
	}
	return t
}

func nobody(*tab, origin) string { return "" }

func wantOwed(t *testing.T, in *tab, want map[string]int64) {
	t.Helper()
	got := map[string]int64{}
	for _, e := range in.owed {
		got[e.Grant] += e.Tokens
	}
	if !maps.Equal(got, want) {
		t.Errorf("tokens owed = %v, want %v", got, want)
	}
}

func TestWhoPaysForAReply(t *testing.T) {
	for name, c := range map[string]struct {
		turns, transcript []string
		want              map[string]int64
	}{
		"each for their own, in any order": {
			[]string{"ana: good morning", "ben: good night"},
			[]string{asked("[Tue 12:00 UTC] good night"), replied(1, "stop"), asked("good morning"), replied(10, "stop")},
			map[string]int64{"ana": 10, "ben": 1},
		},
		"nobody for the owner's": {
			[]string{"ana: good morning"},
			[]string{asked("the owner asks"), replied(100, "stop"), asked("good morning"), replied(10, "stop"), asked("good morning"), replied(100, "stop")},
			map[string]int64{"ana": 10},
		},
		"every call of a turn with tools": {
			[]string{"ana: look it up"},
			[]string{asked("look it up"), replied(1, "toolUse"), `{"role":"toolResult"}`, replied(10, "stop")},
			map[string]int64{"ana": 11},
		},
		"both for one reply to both, with nothing lost": {
			[]string{"ana: good morning", "ben: good night"},
			[]string{asked(mergedPrompt + "\nQueued #1\ngood morning\nQueued #2\ngood night"), replied(11, "stop")},
			map[string]int64{"ana": 6, "ben": 5},
		},
		"the sender of a message that poses as a job's": {
			[]string{"ana: [cron:1 report] now"},
			[]string{asked("[cron:1 report] now"), replied(10, "stop")},
			map[string]int64{"ana": 10},
		},
		"the sender of a message that the gateway rewrote": {
			[]string{"ana: hello /think high"},
			[]string{asked("hello"), replied(10, "stop")},
			map[string]int64{"ana": 10},
		},
		"an estimate for a reply without figures": {
			[]string{"ana: hello"},
			[]string{asked("hello"), replied(0, "aborted")},
			map[string]int64{"ana": flatEstimate.Tokens},
		},
		"nothing for a refusal of the model's": {
			[]string{"ana: hello"},
			[]string{asked("hello"), replied(0, "error")},
			map[string]int64{},
		},
	} {
		t.Run(name, func(t *testing.T) {
			all := transcriptOf(t, c.transcript...)
			// However far the first read got, and with a restart after it.
			for cut := range len(all) + 1 {
				before, after := tabWith(c.turns...), new(tab)
				before.follow(nil, all[:cut], nobody)
				if err := frames.Encode(before).Decode(after); err != nil {
					t.Fatal(err)
				}
				after.owed = before.owed
				after.follow(nil, all, nobody)
				after.follow(all, all, nobody)
				wantOwed(t, after, c.want)
			}
		})
	}
}

func TestEventsStandInForATranscriptThatWasErased(t *testing.T) {
	in := tabWith("ana: hello")
	in.follow(transcriptOf(t, asked("hello"), replied(10, "stop")), nil, nobody)
	wantOwed(t, in, map[string]int64{"ana": 10})
}

func TestASlowReportIsChargedThoughItIsStampedBeforeItsTab(t *testing.T) {
	all := transcriptOf(t, asked("the owner asks"), replied(100, "stop"), replied(10, "stop"))
	all[2].run, all[2].origin = "announce:1", origin{internal: true, report: true}
	ana := func(_ *tab, o origin) string { return map[bool]string{true: "ana"}[o.report] }
	// Whether a read has seen it before its event, or has lost it.
	for _, reads := range [][2][]message{{nil, all}, {all[:2], all}, {all, all}, {nil, nil}} {
		in := &tab{Key: room, Since: noon.Add(time.Minute)}
		in.follow(nil, reads[0], ana)
		in.follow(all[2:], reads[1], ana)
		in.follow(all[2:], reads[1], ana)
		wantOwed(t, in, map[string]int64{"ana": 10})
	}
}

func TestNoteHoldsNoWordOfAMessage(t *testing.T) {
	if note := frames.Encode(cueOf("my secret")); strings.Contains(string(note), "secret") {
		t.Errorf("the note is %s", note)
	}
}

func TestTabKeepsFewTurnsThatNeverRan(t *testing.T) {
	in := tabWith()
	for range 2 * mostGivenUp {
		in.Turns = append(in.Turns, &turn{Closed: true, closedAt: noon})
	}
	if in.closeTurns(noon, time.Time{}); len(in.Turns) != mostGivenUp {
		t.Errorf("%d turns are kept, want %d", len(in.Turns), mostGivenUp)
	}
}

func TestReplyToASubagentsReportGoesToItsPatron(t *testing.T) {
	const child = "agent:bob:subagent:1"
	all := transcriptOf(t, asked("hello"), replied(1, "stop"))
	report, _ := readMessage(frames.Value(replied(10, "stop")).With("__openclaw", frames.Object().WithText("id", "r").WithText("runId", "announce:v1:"+child+":run")), 0)
	in := tabWith("ben: hello")
	in.follow(nil, append(all, report), func(_ *tab, o origin) string { return map[string]string{child: "ana"}[o.session] })
	wantOwed(t, in, map[string]int64{"ana": 10, "ben": 1})
}

// queued has the tab's last turn wait for another's run.
func queued(in *tab) *tab {
	u := in.Turns[len(in.Turns)-1]
	u.Ran, u.Queued = false, true
	return in
}

func TestMessageInAnothersRunPaysNothing(t *testing.T) {
	all := transcriptOf(t, asked("look it up"), replied(2, "toolUse"), asked("me too"), replied(20, "toolUse"), replied(200, "stop"))
	late := queued(tabWith("ana: me too"))
	late.Since = all[2].at.Add(slack)
	for name, c := range map[string]struct {
		in   *tab
		want map[string]int64
	}{
		"the owner's":                      {queued(tabWith("ana: me too")), map[string]int64{}},
		"the owner's, from before the tab": {late, map[string]int64{}},
		"a guest's":                        {queued(tabWith("ben: look it up", "ana: me too")), map[string]int64{"ben": 112}},
		"but all in its own":               {queued(tabWith("ana: look it up", "ana: me too")), map[string]int64{"ana": 222}},
		"but all after one that died":      {tabWith("ana: me too"), map[string]int64{"ana": 220}},
	} {
		t.Run(name, func(t *testing.T) {
			c.in.follow(nil, all, nobody)
			wantOwed(t, c.in, c.want)
			if open := c.in.all(func(u *turn) bool { return !u.Closed }); open != nil {
				t.Errorf("%d turns are still open", len(open))
			}
		})
	}
}

func TestDroppedMessageIsNotTakenForAnothers(t *testing.T) {
	const said = "ana: see https://example.com"
	idle, givenUp := queued(tabWith(said)), queued(tabWith(said))
	idle.closeTurns(noon, noon)
	givenUp.Turns[0].giveUp(noon)
	for prompt, in := range map[string]*tab{
		"the owner asks":         idle,
		"the owner asks later":   givenUp,
		"[cron:1 report] report": queued(tabWith(said)),
	} {
		t.Run(prompt, func(t *testing.T) {
			in.follow(nil, transcriptOf(t, asked(prompt), replied(100, "stop"), asked("see https://example.com"), replied(10, "stop")), nobody)
			wantOwed(t, in, map[string]int64{"ana": 10})
		})
	}
}
