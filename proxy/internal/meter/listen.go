package meter

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strconv"
	"strings"
	"time"

	"scopegate/frames"
	"scopegate/methodmap"
)

// A job is a guest's cron job.
type job struct{ grant, session string }

// Connected catches up on what happened while the meter had no connection. From
// then until [Meter.Disconnected], it must be given every event of that connection.
func (m *Meter) Connected(ctx context.Context, conn Conn, hello frames.Value) error {
	call := func(method string, params frames.Value) (frames.Value, error) {
		ctx, cancel := context.WithTimeout(ctx, callPatience)
		defer cancel()
		return conn.Call(ctx, method, params)
	}
	m.mu.Lock()
	m.outage = nil
	m.mu.Unlock()
	since := m.heardUntil()
	jobs, err := methodmap.AllJobs(call)
	if err != nil {
		return err
	}
	minutes := int64(time.Since(since)/time.Minute) + 2
	list, err := call("sessions.list", frames.Object().With("activeMinutes", frames.Int(minutes)).With("limit", frames.Int(everyRow)))
	if err != nil {
		return err
	}
	for _, j := range jobs {
		m.NoteJob(j)
	}

	m.mu.Lock()
	m.setClock(list.Get("ts"))
	uptime, _ := hello.Get("snapshot", "uptimeMs").Int()
	m.gateway = &gateway{conn, time.Now().Add(m.skew).UnixMilli() - uptime}
	m.reopen(slices.Collect(list.Get("sessions").Elements()), since)
	tabs := m.allTabs(func(*tab) bool { return true })
	for _, t := range tabs {
		t.touch()
	}
	m.mu.Unlock()

	for _, t := range tabs {
		if m.failures.Contains(tabKey(t.Key)) {
			continue // it may be what broke the last connection, and its timer tries again
		}
		ctx, cancel := context.WithTimeout(ctx, callPatience)
		err := m.settle(ctx, t)
		cancel()
		// One session that the gateway cannot read holds up only the grants with a turn in it.
		if e, ok := errors.AsType[*frames.Error](err); err != nil && !errors.Is(err, context.DeadlineExceeded) && (!ok || !e.FromGateway()) {
			return err
		}
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.caughtUp = true
	m.signal()
	return nil
}

// Disconnected says that use cannot be read, and why.
func (m *Meter) Disconnected(why error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.gateway, m.caughtUp, m.outage = nil, false, why
	m.sent.Purge() // a gateway that restarts forgets them too
	for _, t := range m.tabs {
		for _, u := range t.Turns {
			u.blind = true
		}
	}
	m.signal()
}

// heardUntil returns a time before which all use is charged, or in a tab.
func (m *Meter) heardUntil() time.Time {
	note, _ := m.ledger.Noted(heardKey)
	if ms, err := strconv.ParseInt(note, 10, 64); err == nil {
		return time.UnixMilli(ms)
	}
	return time.Now()
}

// reopen opens a tab for each session in which a guest's job or subagent may have run. It needs mu.
func (m *Meter) reopen(rows []frames.Value, since time.Time) {
	visited := map[string]bool{}
	for _, j := range m.jobs.Values() {
		visited[tabKey(j.session)] = true
	}
	for _, t := range m.tabs {
		visited[tabKey(t.Parent)] = true
	}
	for found := true; found; { // again for the children of what was found
		found = false
		rows = slices.DeleteFunc(rows, func(row frames.Value) bool {
			key, parent := row.Get("key").Text(), row.Get("spawnedBy").Text()
			if updated, _ := row.Get("updatedAt").Int(); updated < since.Add(m.skew-slack).UnixMilli() {
				return true
			}
			if !visited[tabKey(key)] && m.ownerOf(key) == "" && !m.follows(parent) {
				return false
			}
			m.tab(key, since).spawnedBy(parent)
			found = true
			return true
		})
	}
}

func (t *tab) spawnedBy(parent string) {
	if t.Patron == "" && !t.adopted {
		t.Parent = parent
	}
}

// setClock takes the time from a frame that has just come. It needs mu.
func (m *Meter) setClock(ts frames.Value) {
	if ms, ok := ts.Int(); ok {
		m.skew = time.Until(time.UnixMilli(ms))
	}
}

// NoteJob records whose a cron job is: the grant's whose session it names as its own.
func (m *Meter) NoteJob(j frames.Value) {
	session, named := strings.CutPrefix(j.Get("sessionTarget").Text(), "session:")
	if id := j.Get("id").Text(); id != "" && named {
		m.jobs.Add(id, job{m.ownerOf(j.Get("sessionKey").Text()), session})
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
	if t.touch(); msg.role != prompt || msg.origin.internal {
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

// follows reports whether a guest may be at work in a session.
func (m *Meter) follows(key string) bool {
	return key != "" && (m.tabs[tabKey(key)] != nil || m.actingIn(key) != "")
}

// actingIn returns the grant for which a session's agent uses its tools, or "".
func (m *Meter) actingIn(key string) string {
	if t := m.tabs[tabKey(key)]; t != nil && t.Payers != nil {
		return cmp.Or(t.Acting, t.Patron) // a subagent also reports back without a tool
	}
	if grant, ok := m.patrons.Get(tabKey(key)); ok {
		return grant
	}
	return m.ownerOf(key)
}

// ownerOf returns the guest whose own session a key names, or "".
func (m *Meter) ownerOf(key string) string {
	if id := methodmap.GrantOfSession(key); id != "" && m.isGuest(id) {
		return id
	}
	return ""
}

func (m *Meter) sponsorOf(t *tab, o origin) string {
	switch j, known := m.jobs.Get(o.job); {
	case o.cron && !known: // it was removed meanwhile
		return m.ownerOf(t.Key)
	case o.cron && tabKey(j.session) == tabKey(t.Key):
		return j.grant
	case o.report:
		return cmp.Or(m.actingIn(cmp.Or(o.session, t.Key)), m.ownerOf(t.Key))
	case o.session != "":
		return m.actingIn(o.session)
	case o.internal && !o.cron:
		return m.ownerOf(t.Key)
	default:
		return ""
	}
}
