package main

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"scopegate/proxy/doctor"
)

func doctorCommand(environ map[string]string) *cobra.Command {
	return &cobra.Command{
		Use:   "doctor",
		Short: "Check that the gateway is safe to share, and print the fix for what is not",
		Long:  "Run it with the sidecar's environment; the sidecar need not be running.\nIt changes nothing on the gateway, and exits with 1 if there is a finding.",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			cfg, err := loadConfig(environ)
			if err != nil {
				return err
			}
			results, err := doctor.Examine(cmd.Context(), cfg)
			if err != nil {
				return err
			}
			text, findings := describeResults(results)
			if _, err = fmt.Fprint(cmd.OutOrStdout(), text); err != nil || findings == 0 {
				return err
			}
			return fmt.Errorf("%d of %d checks failed; make the fixes on the gateway's host, restart the gateway, and check again", findings, len(results))
		},
	}
}

func describeResults(results []doctor.Result) (text string, findings int) {
	var out strings.Builder
	line := func(label, text string) { fmt.Fprintf(&out, "%-6s%s\n", label, harmless(text)) }
	for _, result := range results {
		if result.Finding == nil {
			line("ok", result.Check)
			continue
		}
		findings++
		line("FAIL", result.Check)
		line("", "found: "+result.Finding.Problem)
		for _, step := range result.Finding.Fix {
			line("", "fix:   "+step)
		}
	}
	return out.String(), findings
}
