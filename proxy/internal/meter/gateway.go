package meter

import (
	"context"
	"errors"
	"slices"
	"time"

	"scopegate/frames"
)

// everyRow is a limit that no list of sessions reaches.
const everyRow = 1_000_000

// A Conn is a connection to the gateway that may read sessions.
type Conn interface {
	Call(ctx context.Context, method string, params frames.Value) (frames.Value, error)
}

// A gateway is what the meter asks on one connection.
type gateway struct {
	Conn
	startedAtMs int64 // by its own clock
}

var errUnexpected = frames.Unavailable("USAGE_UNREADABLE", "the gateway's answer is not in a form that scopegate knows")

// transcript returns the end of a transcript, at least back to a message that is far enough.
func (g *gateway) transcript(ctx context.Context, key string, skew time.Duration, farEnough func(message) bool) ([]message, error) {
	for limit := firstRead; ; limit *= 8 {
		// chat.history would leave out what is not for display, and what it cost.
		answer, err := g.Call(ctx, "sessions.get", frames.Object().WithText("key", key).With("limit", frames.Int(int64(limit))))
		if e, ok := errors.AsType[*frames.Error](err); ok && e.FromGateway() && e.Code == frames.CodeInvalid {
			return nil, nil // there is no such agent or key
		}
		if err != nil {
			return nil, err
		}
		if !answer.Get("messages").IsArray() {
			return nil, errUnexpected
		}
		var tail []message
		count := 0
		for v := range answer.Get("messages").Elements() {
			if m, ok := readMessage(v, skew); ok {
				tail = append(tail, m)
			}
			count++
		}
		if count < limit || limit >= longestRead || slices.ContainsFunc(tail, farEnough) {
			return tail, nil
		}
	}
}

// isIdle reports whether nothing runs in a session. On 2026.5 only the status shows
// a job or a queued message, and a gateway that is killed leaves it at "running".
func (g *gateway) isIdle(ctx context.Context, key string, doubtStatus bool) (bool, error) {
	list, err := g.Call(ctx, "sessions.list", frames.Object().WithText("search", key).With("limit", frames.Int(everyRow)))
	for row := range list.Get("sessions").Elements() {
		if tabKey(row.Get("key").Text()) == tabKey(key) {
			updated, _ := row.Get("updatedAt").Int()
			running := row.Get("status").Is("running") && updated >= g.startedAtMs && !doubtStatus
			return !running && !row.Get("hasActiveRun").IsTrue(), nil
		}
	}
	return err == nil, err
}
