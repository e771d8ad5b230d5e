package config

import "path/filepath"

// KeepsState reports whether scopegate has invites and devices of its own.
func (c *Config) KeepsState() bool { return c.Gateway == OpenClaw && c.Enforce && c.Secret() != "" }

// stateDir has no default for PraisonAI: those sidecars can do without state, so several
// may run in one home. A folder that is named for one gets a subfolder, in case a
// sidecar for OpenClaw was given the same.
func (c *Config) stateDir(environ map[string]string) string {
	switch {
	case c.StateDir == "" && c.Gateway != PraisonAI:
		return defaultStateDir(environ)
	case c.StateDir != "" && c.Gateway == PraisonAI:
		return filepath.Join(c.StateDir, PraisonAI)
	default:
		return c.StateDir
	}
}

func defaultStateDir(environ map[string]string) string {
	switch {
	case environ["XDG_STATE_HOME"] != "":
		return filepath.Join(environ["XDG_STATE_HOME"], "scopegate")
	case environ["HOME"] != "":
		return filepath.Join(environ["HOME"], ".local", "state", "scopegate")
	case environ["LOCALAPPDATA"] != "":
		return filepath.Join(environ["LOCALAPPDATA"], "scopegate")
	default:
		return ""
	}
}
