package openclaw

import (
	"fmt"
	"os"
	"path/filepath"
)

// skipPluginScans returns the variables that keep 2026.5.3 from reading the
// manifests of its 90 plugins many times a call, which it does even with plugins
// off, and which makes it ten times slower.
//
// It then looks for them in an empty directory. A few libraries that every run
// needs live among the plugins, so that directory gets a module that points to each.
func (in *Installation) skipPluginScans(home string) ([]string, error) {
	if !ScansPlugins.Of(in.release) {
		return nil, nil
	}
	modules, err := filepath.Glob(filepath.Join(in.Modules(), "openclaw", "dist", "extensions", "*-core", "*api.js"))
	if err != nil {
		return nil, err
	}
	for _, module := range modules {
		dir := filepath.Join(home, "openclaw-empty-bundled-plugins", filepath.Base(filepath.Dir(module)))
		if err := os.MkdirAll(dir, 0o750); err != nil {
			return nil, err
		}
		if err := os.WriteFile(filepath.Join(dir, filepath.Base(module)), fmt.Appendf(nil, "module.exports = require(%q)\n", module), 0o600); err != nil {
			return nil, err
		}
	}
	return []string{"OPENCLAW_DISABLE_BUNDLED_PLUGINS=1"}, nil
}
