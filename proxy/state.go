package proxy

import (
	"log/slog"
	"os"
	"slices"

	"scopegate/config"
)

// praisonDir returns where pauses and counted turns are kept in front of PraisonAI,
// or "" if in memory.
func praisonDir(cfg *config.Config, log *slog.Logger) string {
	hasRates := slices.ContainsFunc(cfg.Tokens, hasRecord)
	if cfg.StateDir == "" {
		if hasRates {
			log.Warn("SCOPEGATE_STATE_DIR is not set, so a restart forgets the turns that count against a rate")
		}
		return ""
	}
	// The image names a directory even where its file system is read-only.
	if err := os.MkdirAll(cfg.StateDir, 0o700); err != nil && !hasRates {
		log.Warn("SCOPEGATE_STATE_DIR is not writable, so a restart lifts any pause", "error", err.Error())
		return ""
	}
	return cfg.StateDir
}
