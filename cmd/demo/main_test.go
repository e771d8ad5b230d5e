package main

import (
	"bufio"
	"context"
	"io"
	"regexp"
	"strings"
	"testing"

	"scopegate/integration/client"
)

func TestDemoShowsTheMainJob(t *testing.T) {
	var out strings.Builder
	if err := run(t.Context(), &out, options{}); err != nil {
		t.Fatal(err)
	}

	table := regexp.MustCompile(` {3,}`).ReplaceAllString(out.String(), " | ")
	for _, row := range []string{
		"< (the file, with the gateway's secret in it)\n\n2.",
		`agents[hackathon].tools.allow: (not set) -> ["ask_user","web_fetch","web_search"]`,
		"< echo MARK-hello\n",
		"The secret stays where it is.\n\n5.",
		"agents.list | main | hackathon\n | hackathon | \n | payme | \n",
		`chat with payme | "echo MARK-payme-1" | FORBIDDEN (AGENT_FORBIDDEN)` + "\n",
		"sessions.list | agent:hackathon:main | agent:hackathon:peer-…\n",
		"config.get | the gateway's settings | FORBIDDEN (METHOD_FORBIDDEN)\n",
		"chat events received | agent:hackathon:main | agent:hackathon:peer-…\n",
	} {
		if !strings.Contains(table, row) {
			t.Errorf("no row %q in:\n%s", row, &out)
		}
	}
}

func TestDemoServesUntilInterrupted(t *testing.T) {
	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	printed, out := io.Pipe()
	done := make(chan error, 1)
	go func() {
		done <- run(ctx, out, options{serve: true})
		out.Close()
	}()

	suggestion := regexp.MustCompile(`--url (\S+) --token (\S+)`)
	var roles []string
	for lines := bufio.NewScanner(printed); len(roles) == 0 && lines.Scan(); {
		if match := suggestion.FindStringSubmatch(lines.Text()); match != nil {
			conn, hello, err := client.Open(ctx, match[1], client.Options{}, client.Backend(match[2], "operator.read"))
			if err != nil {
				t.Fatal(err)
			}
			conn.Close()
			roles = append(roles, hello.Auth.Role)
		}
	}
	interrupt()

	if err := <-done; err != nil {
		t.Fatal(err)
	}
	if got := strings.Join(roles, ", "); got != "operator" {
		t.Errorf("the suggested command logs in as %q, want operator", got)
	}
}

func TestDemoNamesTheReleasesItKnows(t *testing.T) {
	err := run(t.Context(), io.Discard, options{release: "newest"})
	if err == nil || !strings.Contains(err.Error(), "2026.9.6") {
		t.Errorf("got %v, want an error that lists the releases", err)
	}
}
