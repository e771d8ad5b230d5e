package main

import (
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"scopegate/frames"
	"scopegate/methodmap"
)

// limits are what the flags --budget, --rate, --for, --method and --session say.
type limits struct {
	terms methodmap.Terms
	given frames.Value // a member for each flag that was given, as the RPCs spell it
}

// limitFlags gives a command those flags. Each takes "none", to lift its limit.
func limitFlags(cmd *cobra.Command) *limits {
	l := &limits{given: frames.Object()}
	t := &l.terms
	flag := func(name, member, usage string, read func(text string) (frames.Value, error)) {
		cmd.Flags().Func(name, usage, func(text string) error {
			value, err := read(text)
			l.given = l.given.With(member, value)
			return err
		})
	}
	flag("budget", "budget", "the `amount` that the guest may spend, such as 5usd/day or 200k tokens/month", func(text string) (_ frames.Value, err error) {
		if l.given.Get("budget") != nil {
			return nil, errors.New(`give one budget; for both limits write "5usd + 200k tokens/day"`)
		}
		if t.Budget, err = methodmap.ParseBudget(text); err != nil && !strings.Contains(text, "$") && strings.IndexAny(text, "/. ") == 0 {
			err = errShell
		}
		return frames.String(text), err
	})
	flag("rate", "rate", "how many `turns` the guest may start, such as 60/hour", func(text string) (_ frames.Value, err error) {
		t.Rate, err = methodmap.ParseRate(text)
		return frames.String(text), err
	})
	flag("for", "accessMs", "the `time` after joining at which access ends, such as 36h, 14d or 2w", func(text string) (_ frames.Value, err error) {
		var span time.Duration
		if !isNone(text) {
			span, err = methodmap.ParseSpan("--for", text)
		}
		t.AccessMs = span.Milliseconds()
		return frames.Int(t.AccessMs), err
	})
	flag("method", "methods", "allow only the method with this `name`; repeat it for more", appendTo(&t.Methods))
	flag("session", "sessionKeys", "share the session with this `key`, besides the guest's own; repeat it for more", appendTo(&t.SessionKeys))
	return l
}

var errShell = errors.New(`the budget lacks its amount, which the shell may have taken for a variable; write 5usd/day, or '$5/day' in single quotes`)

func isNone(text string) bool { return strings.EqualFold(strings.TrimSpace(text), methodmap.NoLimit) }

// appendTo returns the reader of a flag that may be repeated, or hold a list with commas.
func appendTo(list *[]string) func(string) (frames.Value, error) {
	var all []string
	return func(text string) (frames.Value, error) {
		all = append(all, strings.Split(text, ",")...)
		if !slices.ContainsFunc(all, isNone) {
			*list = all
		} else if len(all) > 1 {
			return nil, errors.New(`"none" lifts the limit, so it must stand alone`)
		}
		return frames.Encode(*list), nil
	}
}

// over returns params with a member for each flag that was given, even as "none".
func (l *limits) over(params frames.Value) frames.Value {
	for name, value := range l.given.Members() {
		params = params.With(name.Text(), value)
	}
	return params
}

// limitWords says each of the limits that those flags set in a few words.
func limitWords(t methodmap.Terms) (words []string) {
	if t.Budget != (methodmap.Budget{}) {
		words = append(words, t.Budget.String())
	}
	if t.Rate != (methodmap.Rate{}) {
		words = append(words, t.Rate.String())
	}
	if t.AccessMs != 0 {
		words = append(words, "for "+methodmap.FormatSpan(time.Duration(t.AccessMs)*time.Millisecond))
	}
	if len(t.Methods) > 0 {
		words = append(words, "only "+strings.Join(t.Methods, " "))
	}
	if len(t.SessionKeys) > 0 {
		words = append(words, "shares "+strings.Join(t.SessionKeys, " "))
	}
	return words
}
