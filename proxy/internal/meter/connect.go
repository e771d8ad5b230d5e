package meter

import (
	"context"
	"errors"
	"maps"
	"slices"
	"strconv"
	"time"

	"scopegate/frames"
	"scopegate/methodmap"
)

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
	tabs := slices.Collect(maps.Values(m.tabs))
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
