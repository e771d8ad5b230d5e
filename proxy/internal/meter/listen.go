package meter

import (
	"cmp"
	"slices"
	"time"

	"scopegate/frames"
	"scopegate/methodmap"
)

// setClock takes the time from a frame that has just come. It needs mu.
func (m *Meter) setClock(ts frames.Value) {
	if ms, ok := ts.Int(); ok {
		m.skew = time.Until(time.UnixMilli(ms))
	}
}

// Event takes in an event. It never waits, since a gateway drops what a slow reader leaves.
func (m *Meter) Event(f *frames.Frame) {
	p := f.Payload
	if f.Event.Is("cron") {
		m.NoteJob(p.Get("job"))
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	switch string(f.Event.Bytes()) {
	case "tick":
		m.setClock(p.Get("ts"))
	case "cron":
		if j, _ := m.jobs.Get(p.Get("jobId").Text()); j.grant != "" && p.Get("action").Is("started") {
			m.tab(j.session, time.Now().Add(-poll))
		}
	case "sessions.changed":
		if t := m.tabOfEvent(p, time.Now().Add(-poll)); t != nil && p.Get("phase").Is("end") {
			t.touch()
		}
	case "session.message":
		m.hear(p)
	case "agent":
		if p.Get("stream").Is("lifecycle") && p.Get("data", "phase").Is("start") {
			m.started(p)
		}
	case "chat.side_result":
		m.started(p)
	case "chat":
		if state := p.Get("state"); state.Is("final") || state.Is("aborted") || state.Is("error") {
			m.finished(p)
		}
	}
}

// tabOfEvent returns the tab of an event's session. It opens one for a
// run in a guest's own session, and for a session that a guest's has spawned.
func (m *Meter) tabOfEvent(p frames.Value, since time.Time) *tab {
	key := p.Get("sessionKey").Text()
	t := m.tabs[tabKey(key)]
	if t == nil && (p.Get("phase") != nil || p.Get("message") != nil) && m.ownerOf(key) != "" {
		t = m.tab(key, since)
	}
	if parent := cmp.Or(p.Get("spawnedBy").Text(), p.Get("session", "spawnedBy").Text()); parent != "" && key != "" {
		if t == nil && (m.follows(parent) || m.patrons.Contains(tabKey(key))) {
			t = m.tab(key, since)
		}
		if t != nil {
			t.spawnedBy(parent)
		}
	}
	return t
}

// hear keeps the message of an event for the next read, in case the transcript loses it.
func (m *Meter) hear(p frames.Value) {
	key, v := p.Get("sessionKey").Text(), p.Get("message")
	t := m.tabOfEvent(p, time.Now().Add(-doubt))
	if t == nil && !v.Get("role").Is("user") && v.Get("provenance") == nil && !reportRun.Match(v.Get("__openclaw", "runId").Bytes()) {
		return
	}
	msg, ok := readMessage(v, m.skew)
	if !ok {
		return
	}
	if t == nil {
		if m.sponsorOf(&tab{Key: key}, msg.origin) == "" {
			return
		}
		t = m.tab(key, msg.at)
	}
	t.heard = append(t.heard, msg)
	t.touch()
	if msg.role != prompt || msg.origin.internal {
		m.schedule(t, soon)
	}
}

// turnsOf returns the turns that an event's run may be, and moves one whose session was guessed wrong.
func (m *Meter) turnsOf(p frames.Value) (t *tab, turns []*turn) {
	key, run := p.Get("sessionKey").Text(), runName(p.Get("runId").Text())
	if u, guessed := m.guessed.Get(run); guessed && key != "" {
		m.guessed.Remove(run)
		m.move(u, key)
	}
	if t = m.tabs[tabKey(key)]; t == nil {
		return nil, nil
	}
	t.touch()
	return t, t.all(func(u *turn) bool { return run != "" && u.RunID == run })
}

func (m *Meter) started(p frames.Value) {
	t, turns := m.turnsOf(p)
	// Of a call and its repetitions, the gateway runs one at a time.
	if slices.ContainsFunc(turns, func(u *turn) bool { return u.Ran && u.ended.IsZero() }) {
		return
	}
	for _, u := range first(turns, func(u *turn) bool { return !u.Ran }) {
		t.run(u)
	}
}

func (m *Meter) finished(p frames.Value) {
	t, turns := m.turnsOf(p)
	for _, u := range turns {
		// A message that must wait for another's run is "final" at once, with no reply.
		if p.Get("state").Is("final") && p.Get("message").IsNull() && !u.Ran && u.Kind == methodmap.Message {
			u.Queued = true
			if u.Prompt != "" {
				t.run(u)
			}
		} else if u.ended.IsZero() {
			u.ended = time.Now()
		}
	}
	if t != nil {
		m.schedule(t, soon+t.breather())
	}
}
