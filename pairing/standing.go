package pairing

import (
	"github.com/go-json-experiment/json/jsontext"

	"scopegate/frames"
	"scopegate/methodmap"
)

// A standing is what has been decided about a guest, beside its grant. That of a
// token or a user outlasts its entry, so no slip in the token file lifts a pause.
type standing struct {
	ID         string `json:"id"` // of the grant
	PausedAtMs int64  `json:"pausedAtMs,omitzero"`
	// LapsedAtMs is the end of access that was last acted on.
	LapsedAtMs int64 `json:"lapsedAtMs,omitzero"`

	// The rest is for a signed-in user, whose grant comes from the token file.
	JoinedAtMs  int64 `json:"joinedAtMs,omitzero"`
	RemovedAtMs int64 `json:"removedAtMs,omitzero"`
	// Changes are the fields that guest.update has put in place of the file's.
	Changes jsontext.Value `json:"changes,omitzero"`
}

// of returns g in this standing.
func (st standing) of(g Guest) Guest {
	g.Paused, g.removed = st.PausedAtMs != 0, st.RemovedAtMs != 0
	if st.Changes != nil {
		if changed, err := amend(g.Grant, frames.Value(st.Changes)); err == nil {
			g.Grant = changed
		} else { // they no longer fit the file's entry, which alone may be too wide
			g.removed = true
		}
	}
	g.lapsed = g.Grant.EndsAtMs != 0 && g.Grant.EndsAtMs == st.LapsedAtMs
	return g
}

// liveStandings copies the standings, without what no longer says anything.
func (s *state) liveStandings() map[string]standing {
	live := make(map[string]standing, len(s.standings))
	for id, st := range s.standings {
		if seat := s.seats[id]; seat != nil && !seat.lapsed {
			st.LapsedAtMs = 0
		}
		if st.PausedAtMs != 0 || st.LapsedAtMs != 0 || st.JoinedAtMs != 0 || st.RemovedAtMs != 0 || st.Changes != nil {
			live[id] = st
		}
	}
	return live
}

// stand changes a guest's standing.
func (s *state) stand(grantID string, edit func(*standing)) {
	st := s.standings[grantID]
	st.ID = grantID
	edit(&st)
	s.standings[grantID] = st
}

// takeBack notes in s that a guest's grant gives way to what is left, which may be
// nil. That ends the work and the open invites which only the old one allowed.
func (a *Authority) takeBack(s *state, g Guest, left *methodmap.Grant) {
	s.revokeInvitesBy(g.logName(), left, a.nowMs())
	if a.options.StopsWork && !g.over() {
		s.end(g.Grant, left)
	}
}
