package praison

import (
	"errors"
	"net/http"
	"slices"
	"testing"

	"scopegate/frames"
	"scopegate/methodmap"
)

// These tests cover gateways that the black-box tests do not have.

// guest returns a caller confined to some agents, at a gateway that has these.
func guest(granted []string, existing ...string) *Caller {
	grant := methodmap.Grant{ID: "guest", Role: methodmap.Operator, Scopes: methodmap.Scopes{methodmap.Write, methodmap.Approvals}, Agents: granted}
	return NewCaller(grant, func(string) (frames.Value, error) {
		return frames.Object().With("agents", frames.Encode(existing)), nil
	})
}

func TestGrantCoversAnotherCaseOnlyIfItCanMeanNoOtherAgent(t *testing.T) {
	for _, tc := range []struct{ existing, want []string }{
		{[]string{"alpha", "Beta"}, []string{"Beta"}},
		{[]string{"Beta", "beta"}, []string{"beta"}},
		{[]string{"Beta", "BETA"}, nil},
	} {
		if got, err := guest([]string{"beta"}, tc.existing...).agents(); err != nil || !slices.Equal(got, tc.want) {
			t.Errorf("among %v: got %v, %v; want %v", tc.existing, got, err, tc.want)
		}
	}
}

func TestAnswerOfAnotherFormIsWithheld(t *testing.T) {
	for _, path := range []string{InfoPath, "/v1/models", pendingPath, allowListPath} {
		route, err := guest([]string{"beta"}, "alpha", "beta").Route(Request{Method: http.MethodGet, Path: path})
		if err != nil {
			t.Fatal(err)
		}
		for _, answer := range []string{`alpha`, `["alpha"]`, `{"items":["alpha"]}`} {
			if got, err := route.Filter([]byte(answer)); got != nil || !errors.Is(err, methodmap.ErrUnfilterable) {
				t.Errorf("%s answering %s: got %s, %v", path, answer, got, err)
			}
		}
	}
}

func TestFailedLookupRefuses(t *testing.T) {
	down := errors.New("the gateway is down")
	c := guest([]string{"beta"})
	c.lookup = func(string) (frames.Value, error) { return nil, down }
	if _, err := c.Decide([]byte(`{"type":"join","agent_id":"beta"}`)); !errors.Is(err, down) {
		t.Errorf("join: got %v", err)
	}
	body := func() (frames.Value, error) { return frames.Value(`{"model":"beta","request_id":"apr-1"}`), nil }
	for _, path := range []string{"/v1/responses", "/api/approval/resolve"} {
		if _, err := c.Route(Request{Method: http.MethodPost, Path: path, Body: body}); !errors.Is(err, down) {
			t.Errorf("%s: got %v", path, err)
		}
	}
}

func TestMessageNamesItsAgentOnlyIfThatIsCertain(t *testing.T) {
	c := guest([]string{"alpha", "beta"}, "alpha", "beta")
	for _, step := range []struct{ joins, want string }{{"alpha", "alpha"}, {"alpha", "alpha"}, {"beta", ""}} {
		if _, err := c.Decide(frames.Value(`{"type":"join"}`).WithText("agent_id", step.joins)); err != nil {
			t.Fatal(err)
		}
		if d, err := c.Decide([]byte(`{"content":"hi"}`)); err != nil || d.Agent != step.want {
			t.Errorf("after joining %s: got %q, %v; want %q", step.joins, d.Agent, err, step.want)
		}
	}
}
