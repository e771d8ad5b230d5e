package meter

import (
	"cmp"
	"context"
	"errors"
	"strings"

	"scopegate/frames"
	"scopegate/methodmap"
)

// A sponsor returns the grant that pays for a prompt of the gateway's own, or "".
type sponsor func(t *tab, o origin) string

// A job is a guest's cron job.
type job struct{ grant, session string }

// NoteJob records whose a cron job is: the grant's whose session it names as its own.
func (m *Meter) NoteJob(j frames.Value) {
	session, named := strings.CutPrefix(j.Get("sessionTarget").Text(), "session:")
	if id := j.Get("id").Text(); id != "" && named {
		m.jobs.Add(id, job{m.ownerOf(j.Get("sessionKey").Text()), session})
	}
}

// spawnedBy notes a session's parent, unless it is known already who pays for it.
func (t *tab) spawnedBy(parent string) {
	if t.Patron == "" && !t.adopted {
		t.Parent = parent
	}
}

// adopt finds who pays for a spawned session: whoever was acting in its parent.
func (m *Meter) adopt(ctx context.Context, t *tab) {
	m.mu.Lock()
	key, orphan := t.Parent, t.Parent != "" && t.Patron == ""
	parent := m.tabs[tabKey(key)]
	m.mu.Unlock()
	if !orphan {
		return
	}
	if parent != nil {
		_ = m.alone(ctx, parent, func() error { return errors.Join(m.read(ctx, parent), m.save(parent)) }) // its own timer tries again
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	t.adopted = true
	if t.Patron = m.actingIn(key); t.Patron != "" {
		m.patrons.Add(tabKey(t.Key), t.Patron)
	} else {
		t.Parent = "" // it is the owner's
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

// sponsorOf is the meter's [sponsor]. It needs mu.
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
