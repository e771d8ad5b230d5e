package pairing

import (
	"errors"

	"scopegate/methodmap"
)

// A standing is what has been decided about a guest, beside its grant. That of a
// token or a user outlasts its entry, so no slip in the token file lifts a pause.
type standing struct {
	ID         string `json:"id"` // of the grant
	PausedAtMs int64  `json:"pausedAtMs,omitzero"`
	// LapsedAtMs is the end of access that was last acted on.
	LapsedAtMs int64 `json:"lapsedAtMs,omitzero"`
	// RemovedAtMs is for a signed-in user.
	RemovedAtMs int64 `json:"removedAtMs,omitzero"`
}

// of returns g in this standing.
func (st standing) of(g Guest) Guest {
	g.Paused, g.removed = st.PausedAtMs != 0, st.RemovedAtMs != 0
	g.lapsed = g.Grant.EndsAtMs != 0 && g.Grant.EndsAtMs == st.LapsedAtMs
	return g
}

func (s *state) fillStandings(file stateFile) error {
	for _, st := range file.Guests {
		if _, twice := s.standings[st.ID]; twice || st.ID == "" {
			return errors.New("a guest is incomplete or listed twice")
		}
		s.standings[st.ID] = st
	}
	return nil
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
	var scopes methodmap.Scopes
	if left != nil {
		scopes = left.Scopes
	}
	if s.revokeInvitesBy(g.logName(), scopes, a.nowMs()); a.options.StopsWork && !g.over() {
		s.end(g.Grant, left)
	}
}
