package methodmap

import (
	"cmp"

	"scopegate/frames"
)

// A Turn is a run that a grant started, by the gateway's names.
type Turn struct {
	SessionKey string `json:"sessionKey,omitzero"`
	RunID      string `json:"runId"`
}

// Starts reports whether an allowed call sets the gateway to work that goes on
// without the caller, and returns the turn if the params name one. It names the
// run of a call that leaves this to the gateway, so that the run can be stopped
// even if the answer never comes.
func (c *Caller) Starts(d *Decision) (turn Turn, starts bool) {
	switch d.Method {
	case "cron.add", "cron.update", "cron.run":
		return Turn{}, c.Confined()
	case "sessions.send", "sessions.steer":
		if d.Params.IsObject() && d.Params.Get("idempotencyKey") == nil {
			d.Params = d.Params.WithText("idempotencyKey", c.runs.start(frames.UUID()))
		}
	case "chat.send", "agent", "sessions.create":
	default:
		return Turn{}, false
	}
	return Turn{}.Named(d.Params), true
}

// Named returns t with what the params or the answer of its call say about it.
func (t Turn) Named(v frames.Value) Turn {
	var sessionKey, key, idempotencyKey, runID frames.Value
	for name, value := range v.Members() { // in one pass, since a long message may lie between them
		switch string(name.Bytes()) {
		case "sessionKey":
			sessionKey = value
		case "key":
			key = value
		case "idempotencyKey":
			idempotencyKey = value
		case "runId":
			runID = value
		}
	}
	return Turn{
		SessionKey: cmp.Or(sessionKey.Text(), key.Text(), t.SessionKey),
		RunID:      cmp.Or(idempotencyKey.Text(), runID.Text(), t.RunID),
	}
}

// InOwnSession reports whether the turn runs in one of the caller's own sessions.
func (c *Caller) InOwnSession(t Turn) bool {
	key, err := frames.ParseSessionKey(t.SessionKey)
	return err == nil && key.Agent != "" && c.owns(key)
}
