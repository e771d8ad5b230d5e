package methodmap

import "scopegate/frames"

// everyRow is a limit that no store of sessions reaches.
const everyRow = 1_000_000

// A page is the part of a list that the caller asked for.
//
// The gateway cannot leave out the rows that a confined caller must not see, so
// its pages would come back short and its counts would include them. It is
// asked for every row, and the page is cut here.
type page struct {
	offset, limit int64 // limit is 0 if the caller named none
}

func pageOf(params frames.Value) page {
	var p page
	p.offset, _ = params.Get("offset").Int()
	p.limit, _ = params.Get("limit").Int()
	return p
}

// cut returns the page's rows, and the offset of the next page or null.
func (p page) cut(rows []frames.Value, defaultLimit int64) (cut []frames.Value, next frames.Value) {
	if p.limit == 0 {
		p.limit = defaultLimit
	}
	rows = rows[min(p.offset, int64(len(rows))):]
	if int64(len(rows)) <= p.limit {
		return rows, frames.Value("null")
	}
	return rows[:p.limit], frames.Int(p.offset + p.limit)
}

// listSessions is the plan of sessions.list.
func listSessions(t target, d Decision) (Decision, error) {
	p := pageOf(d.Params)
	d.Params = d.Params.With("offset", nil).With("limit", frames.Int(everyRow))
	d.cut = func(list frames.Value) (frames.Value, error) { return p.sessions(t, list) }
	return d, nil
}

// subscription is the target of sessions.subscribe, which lists sessions only
// if it has params, and takes none in protocol 3.
func subscription(c *Caller, params frames.Value) (target, frames.Value, error) {
	for range params.Members() {
		return anyAgent(c, params)
	}
	return itself(c, params)
}

// subscribe is the plan of sessions.subscribe.
func subscribe(t target, d Decision) (Decision, error) {
	p := pageOf(d.Params)
	for range d.Params.Members() {
		d, _ = listSessions(t, d)
		break
	}
	d.cut = func(payload frames.Value) (frames.Value, error) {
		if list := payload.Get("list"); list != nil {
			list, err := p.sessions(t, list)
			return payload.With("list", list), err
		}
		return payload, nil
	}
	return d, nil
}

func (p page) sessions(t target, list frames.Value) (frames.Value, error) {
	var all frames.Value
	answer := list.Map(func(name, value frames.Value) frames.Value {
		if name.Is("sessions") {
			all = value
			return nil
		}
		return value
	})
	if !all.IsArray() || answer.Get("hasMore").IsTrue() {
		return nil, ErrUnfilterable
	}
	var visible []frames.Value
	for row := range all.Elements() {
		if t.seesKey(row.Get("key")) {
			visible = append(visible, row)
		}
	}
	if t.key.Agent == "" { // these would be the defaults of the gateway's default agent
		answer = answer.With("defaults", frames.Value(`{"modelProvider":null,"model":null,"contextTokens":null}`))
	}

	defaultLimit := int64(everyRow)
	paged := answer.Get("totalCount") != nil // protocol 3 has no pages, only a limit
	if paged {
		defaultLimit = 100
	}
	rows, next := p.cut(visible, defaultLimit)
	if paged {
		if p.limit > 0 {
			defaultLimit = p.limit
		}
		answer = answer.With("totalCount", frames.Int(int64(len(visible)))).With("limitApplied", frames.Int(defaultLimit)).
			With("offset", frames.Int(p.offset)).With("nextOffset", next).With("hasMore", frames.Bool(!next.IsNull()))
	}
	return answer.With("count", frames.Int(int64(len(rows)))).With("sessions", frames.Array(rows...)), nil
}
