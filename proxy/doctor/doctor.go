// Package doctor looks at a live gateway and says what makes it unsafe to share,
// and how to put each thing right.
//
// It works in two steps. First it gathers facts, from the gateway at
// SCOPEGATE_UPSTREAM and from scopegate's own files; it changes no setting and
// tries no other address (openclaw.go). Then tables of pure functions judge those
// facts: one for the gateway (gateway.go), one for each shared agent (agent.go).
package doctor

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"scopegate/config"
	"scopegate/frames"
	"scopegate/methodmap"
	"scopegate/pairing"
)

// A Result is the outcome of one check.
type Result struct {
	// Check says what should hold.
	Check string
	// Finding is nil if it does.
	Finding *Finding
}

// A Finding is something wrong. It may quote the gateway, but never a secret.
type Finding struct {
	Problem string
	// Fix has a command, or a sentence, for each step.
	Fix []string
}

// Examine runs the checks. An error means that it could not begin; whatever is
// wrong with the gateway, even its absence, is a finding.
func Examine(ctx context.Context, cfg *config.Config) ([]Result, error) {
	grants, err := readGrants(cfg)
	if err != nil {
		return nil, err
	}
	if cfg.Gateway == config.OpenClaw {
		return examineOpenClaw(ctx, cfg, grants)
	}
	return examinePraisonAI(ctx, cfg, grants), nil
}

// A check judges the facts about a subject, and returns nil if all is well.
type check[Subject any] struct {
	name  string
	judge func(Subject) *Finding
}

func run[Subject any](checks []check[Subject], prefix string, subject Subject) []Result {
	results := make([]Result, len(checks))
	for i, c := range checks {
		results[i] = Result{prefix + c.name, c.judge(subject)}
	}
	return results
}

func found(problem string, fix ...string) *Finding { return &Finding{problem, fix} }

// entry is the result of a probe, whose problems read "what is wrong; what to do".
func entry(problem error) Result {
	result := Result{Check: "the gateway answers, turns strangers away and accepts scopegate"}
	if problem == nil {
		return result
	}
	text := problem.Error()
	if e, ok := errors.AsType[*frames.Error](problem); ok {
		text = e.Message
	}
	result.Finding = found(text)
	if i := strings.LastIndex(text, "; "); i >= 0 {
		result.Finding = found(text[:i], text[i+len("; "):])
	}
	return result
}

// grants holds every grant in force by its holder, such as "token:dashboard".
type grants map[string]methodmap.Grant

func readGrants(cfg *config.Config) (grants, error) {
	all := grants{}
	if cfg.KeepsState() {
		var err error
		if all, err = pairing.PeekGrants(cfg.StateDir); err != nil {
			return nil, fmt.Errorf("SCOPEGATE_STATE_DIR: %w", err)
		}
	}
	for _, token := range cfg.Tokens {
		all["token:"+token.Grant.ID] = token.Grant
	}
	return all, nil
}

// share reports whether some confined caller can make the agent run.
func (all grants) share(agent string) bool {
	for _, g := range all {
		if g.Confined() && g.HasAgent(agent) && g.MayChat() {
			return true
		}
	}
	return false
}

// beyond finds the grants that name an agent which is not among these.
func (all grants) beyond(agents []string) *Finding {
	var problems, fix []string
	for _, holder := range slices.Sorted(maps.Keys(all)) {
		missing := slices.DeleteFunc(slices.Clone(all[holder].Agents), func(id string) bool { return slices.Contains(agents, id) })
		if len(missing) == 0 {
			continue
		}
		problems = append(problems, holder+" is granted "+list(missing))
		switch kind, id, _ := strings.Cut(holder, ":"); kind {
		case "invite":
			fix = append(fix, "scopegate invite revoke "+id)
		case "device":
			fix = append(fix, "scopegate devices remove "+id)
		default:
			fix = append(fix, fmt.Sprintf("correct %s in the scopes of the token %q", list(methodmap.AgentScopes(missing)), id))
		}
	}
	if problems == nil {
		return nil
	}
	return found(fmt.Sprintf("%s, but the gateway has only %s; an agent made later under such a name would be shared at once",
		strings.Join(problems, " and "), list(agents)), fix...)
}

func list(names []string) string { return strings.Join(names, ", ") }
