package console

import (
	"context"

	"scopegate/frames"
	"scopegate/pairing"
	"scopegate/proxy/doctor"
)

// A check is a line of scopegate doctor.
type check struct {
	Check   string   `json:"check"`
	Status  string   `json:"status"` // ok, note or fail
	Problem string   `json:"problem,omitzero"`
	Fix     []string `json:"fix,omitempty"`
	Fixable bool     `json:"fixable,omitzero"`
}

// findings runs the doctor, one examination at a time: each costs the gateway several handshakes.
func (c *Console) findings(ctx context.Context, _ pairing.Call) (frames.Value, error) {
	c.examining.Lock()
	defer c.examining.Unlock()
	cfg := *c.gate.Config
	var checks []check
	var err error
	if cfg.Tokens, err = cfg.ReadTokens(); err != nil { // those in the config are as they were at the start
		checks = append(checks, check{
			Check: "the token file can be read", Status: "fail", Problem: err.Error(),
			Fix: []string{"correct the file; until then the tokens that were last read stay in force, and are not checked here"},
		})
	}
	results, err := doctor.Examine(ctx, &cfg)
	if err != nil {
		return nil, err
	}
	for _, result := range results {
		line := check{Check: result.Check, Status: "ok"}
		if f := result.Finding; f != nil {
			line.Status, line.Problem, line.Fix, line.Fixable = "fail", f.Problem, f.Fix, f.Fixable()
		} else if result.Note {
			line.Status = "note"
		}
		checks = append(checks, line)
	}
	return frames.Object().With("checks", frames.Encode(checks)), nil
}
