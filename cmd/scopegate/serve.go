package main

import (
	"fmt"
	"log/slog"
	"os"
	"strings"
	"time"

	"github.com/lmittmann/tint"
	"github.com/spf13/cobra"
	"golang.org/x/term"

	"scopegate/config"
	"scopegate/proxy"
)

func serveCommand(environ map[string]string) *cobra.Command {
	return &cobra.Command{
		Use:   "serve",
		Short: "Run the sidecar",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			cfg, err := config.Load(environ)
			if err != nil {
				return badSettings(err)
			}
			log := newLogger(cfg)
			if cfg.SecretFrom != "" {
				log.Info("using the secret in the gateway's own config", "file", cfg.SecretFrom, "upstream", cfg.Upstream.String())
			}
			server, err := proxy.New(cfg, log)
			if err != nil {
				return err
			}
			return server.Run(cmd.Context())
		},
	}
}

// tellSecretSource tells the user of a command if it has read the gateway's own config.
func tellSecretSource(cfg *config.Config) {
	if cfg.SecretFrom != "" {
		fmt.Fprintf(os.Stderr, "Using the secret in %s for the gateway at %s.\n", cfg.SecretFrom, &cfg.Upstream)
	}
}

func badSettings(problems error) error {
	return fmt.Errorf("the settings need fixing:\n  - %s", strings.ReplaceAll(problems.Error(), "\n", "\n  - "))
}

func newLogger(cfg *config.Config) *slog.Logger {
	terminal := term.IsTerminal(int(os.Stderr.Fd()))
	if cfg.LogFormat == "json" || cfg.LogFormat == "" && !terminal {
		return slog.New(slog.NewJSONHandler(os.Stderr, &slog.HandlerOptions{Level: cfg.LogLevel}))
	}
	return slog.New(tint.NewTextHandler(os.Stderr, &tint.Options{Level: cfg.LogLevel, TimeFormat: time.TimeOnly, NoColor: !terminal}))
}
