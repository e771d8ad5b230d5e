package methodmap

import (
	"bytes"

	"scopegate/frames"
)

// titledRows is how many rows of an answer get what the gateway reads from their
// transcripts, in every release.
const titledRows = 100

var titleMembers = []string{"derivedTitle", "lastMessagePreview"}

// titles fetches the title and the last message for the rows of a page that were
// too far down the gateway's list to get them. Without that, later pages would
// have none, and where they stop would show how many rows are hidden.
type titles struct {
	flags   frames.Value            // the params that ask for them; nil if the caller did not
	missing []string                // the keys yet to be described
	found   map[string]frames.Value // by key; nil until a row has lacked them
}

func titlesFor(params frames.Value) titles {
	var t titles
	for _, flag := range []string{"includeDerivedTitles", "includeLastMessage"} {
		if params.Get(flag).IsTrue() {
			t.flags = t.flags.With(flag, frames.Bool(true))
		}
	}
	return t
}

// want notes the rows of a page that lack titles, given how many have them. It does
// so only once, so that a listing ends however its sessions move.
func (t *titles) want(rows []frames.Value, titled int) {
	rows = rows[:min(len(rows), titledRows)]
	if t.flags == nil || t.found != nil || titled >= len(rows) {
		return
	}
	t.found = map[string]frames.Value{}
	for _, row := range rows[titled:] {
		t.missing = append(t.missing, row.Get("key").Text())
	}
}

func (t *titles) pending() bool { return len(t.missing) > 0 }

// request returns the params of the next sessions.describe.
func (t *titles) request() frames.Value { return t.flags.WithText("key", t.missing[0]) }

// take reads the answer to request. A session that has gone meanwhile gets no title.
func (t *titles) take(payload frames.Value) {
	key := t.missing[0]
	t.missing = t.missing[1:]
	if row := payload.Get("session"); row.Get("key").Is(key) && row.Validate() == nil {
		t.found[key] = bytes.Clone(row.Only(titleMembers...))
	}
}

// addTo puts the titles last in every row, so that no row shows where its own came from.
func (t *titles) addTo(list frames.Value) frames.Value {
	if t.flags == nil {
		return list
	}
	return list.With("sessions", list.Get("sessions").MapElements(func(row frames.Value) frames.Value {
		source, described := t.found[row.Get("key").Text()]
		if !described {
			source = row
		}
		titled := row.Without(titleMembers...)
		for _, name := range titleMembers {
			titled = titled.With(name, source.Get(name))
		}
		return titled
	}))
}
