package methodmap

import (
	"cmp"

	"scopegate/frames"
)

// everyRow is a limit that no store of sessions reaches.
const everyRow = 1_000_000

// A page is the part of a list that the caller asked for.
//
// The gateway cannot leave out the rows that a confined caller must not see, so
// its pages would come back short and its counts would include them. It is
// asked for the list from its start, and the page is cut here.
type page struct {
	offset, limit int64 // limit is 0 if the caller named none
}

func pageOf(params frames.Value) page {
	var p page
	p.offset, _ = params.Get("offset").Int()
	p.limit, _ = params.Get("limit").Int()
	return p
}

// size is the most rows that the page holds.
func (p page) size(defaultLimit int64) int64 { return cmp.Or(p.limit, defaultLimit) }

// cut returns the page's rows, and the offset of the next page or null.
func (p page) cut(rows []frames.Value, defaultLimit int64) (cut []frames.Value, next frames.Value) {
	p.limit = p.size(defaultLimit)
	rows = rows[min(p.offset, int64(len(rows))):]
	if int64(len(rows)) <= p.limit {
		return rows, frames.Value("null")
	}
	return rows[:p.limit], frames.Int(p.offset + p.limit)
}
