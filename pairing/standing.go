package pairing

import (
	"github.com/go-json-experiment/json/jsontext"

	"scopegate/frames"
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

// of returns g with its pause, its removal, its lapse and the owner's changes applied.
func (st standing) of(g Guest) Guest {
	g.Paused, g.removed = st.PausedAtMs != 0, st.RemovedAtMs != 0
	if st.Changes != nil {
		if changed, err := amend(g.Grant, frames.Value(st.Changes)); err == nil {
			g.Grant = changed
		} else { // they no longer fit the file's entry, and without them the user might get too much
			g.removed = true
		}
	}
	g.lapsed = g.Grant.EndsAtMs != 0 && g.Grant.EndsAtMs == st.LapsedAtMs
	return g
}

// liveStandings copies the standings. It leaves out the lapse of a guest who has been
// given more time, and the standings that are then empty.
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
