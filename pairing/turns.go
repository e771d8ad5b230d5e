package pairing

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"scopegate/frames"
	"scopegate/methodmap"
)

const (
	turnsName = "turns.jsonl"
	// turnLife is the gateway's default limit on one run.
	turnLife       = 48 * time.Hour
	mostTurns      = 256 // of one grant
	longestTurnRow = 2048
)

// turns remembers the latest turns that each grant started in sessions which
// others use too, since a gateway does not say whose run is whose.
//
// A turn is appended to a file, and not synced: the record has to outlive
// scopegate's process, but a run does not outlive the machine.
type turns struct {
	mu      sync.Mutex
	byGrant map[string][]turnRow
	spare   int // how many more rows are appended before the old ones are dropped
}

type turnRow struct {
	Grant string `json:"grant"`
	AtMs  int64  `json:"atMs"`
	methodmap.Turn
}

func (r turnRow) line() []byte { return append(frames.Encode(r), '\n') }

// load reads what it can. A row may have been cut short by a full disk.
func (ts *turns) load(d *dir) {
	data, _ := os.ReadFile(filepath.Join(d.path, turnsName))
	for line := range bytes.Lines(data) {
		var row turnRow
		if frames.Value(line).Decode(&row) == nil {
			ts.add(row)
		}
	}
}

func (ts *turns) add(row turnRow) {
	if ts.byGrant == nil {
		ts.byGrant = map[string][]turnRow{}
	}
	rows := ts.byGrant[row.Grant]
	ts.byGrant[row.Grant] = append(rows[max(0, len(rows)-mostTurns+1):], row)
}

// compact drops the rows that are too old, and returns the text of the others.
func (ts *turns) compact(nowMs int64) (text []byte) {
	ts.spare = mostTurns
	for grant, rows := range ts.byGrant {
		rows = slices.DeleteFunc(rows, func(r turnRow) bool { return nowMs-r.AtMs > turnLife.Milliseconds() })
		ts.byGrant[grant] = rows
		if len(rows) == 0 {
			delete(ts.byGrant, grant)
		}
		for _, row := range rows {
			text, ts.spare = append(text, row.line()...), ts.spare+1
		}
	}
	return text
}

// NoteTurn remembers a turn for when its grant ends. An error says that it will
// be forgotten at a restart.
func (a *Authority) NoteTurn(grantID string, turn methodmap.Turn) error {
	row, ts := turnRow{grantID, a.nowMs(), turn}, &a.turns
	line := row.line()
	if len(line) > longestTurnRow {
		return errors.New("its session key and run id are too long")
	}
	ts.mu.Lock()
	defer ts.mu.Unlock()
	ts.add(row)
	ts.spare--
	if ts.spare >= 0 {
		return a.dir.addTurn(line)
	}
	return a.dir.rewriteTurns(ts.compact(row.AtMs))
}

func (d *dir) rewriteTurns(text []byte) error {
	if d == nil {
		return nil
	}
	path := filepath.Join(d.path, turnsName)
	if err := os.WriteFile(path+".new", text, 0o600); err != nil {
		return err
	}
	return os.Rename(path+".new", path)
}

func (d *dir) addTurn(line []byte) error {
	if d == nil {
		return nil
	}
	f, err := os.OpenFile(filepath.Join(d.path, turnsName), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	_, err = f.Write(line)
	return errors.Join(err, f.Close())
}

// Turns returns the turns that were noted for a grant, oldest first.
func (a *Authority) Turns(grantID string) (turns []methodmap.Turn) {
	a.turns.mu.Lock()
	defer a.turns.mu.Unlock()
	for _, row := range a.turns.byGrant[grantID] {
		turns = append(turns, row.Turn)
	}
	return turns
}
