package main

import (
	"strings"

	"github.com/spf13/cobra"

	"scopegate/frames"
	"scopegate/methodmap"
)

// termFlags gives a command the flags for a grant's terms. The function that it
// returns reads them, once the command runs.
// A limit that is lifted with "none" shows only in [limits.over].
func termFlags(cmd *cobra.Command) (func() methodmap.Terms, *limits) {
	var safe bool
	flags, limits := cmd.Flags(), limitFlags(cmd)
	terms := &limits.terms
	flags.StringVar(&terms.Label, "name", "", "the person's name, for lists and the audit trail")
	flags.BoolVar(&terms.ChatOnly, "chat-only", false, "allow chat, but no files, cron or change of model")
	flags.BoolVar(&safe, "safe-tools", false, "start a turn only while every tool of the agent is safe")
	flags.StringSliceVar(&terms.AllowTools, "allow-tool", nil, "a tool to accept besides the safe ones; repeat it for more")
	return func() methodmap.Terms {
		if safe {
			terms.Tools = "safe"
		}
		return *terms
	}, limits
}

// shortTerms is the cell of a table that shows a grant's limits.
func shortTerms(t methodmap.Terms) string {
	var limits []string
	if t.ChatOnly {
		limits = append(limits, "chat-only")
	}
	if t.NeedsSafeTools() {
		limits = append(limits, "safe-tools")
	}
	for _, tool := range t.AllowTools {
		limits = append(limits, "+"+tool)
	}
	return strings.Join(append(limits, limitWords(t)...), ",")
}

// printWarnings shows the warnings in the answer of a call that made a grant.
func printWarnings(cmd *cobra.Command, payload frames.Value) {
	for _, warning := range payload.Get("warnings").Strings() {
		cmd.PrintErr(warningLine(warning))
	}
}

func warningLine(warning string) string {
	return "Warning: " + strings.TrimSuffix(harmless(warning), ".") + ".\n"
}
