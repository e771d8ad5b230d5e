package standin

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
)

// A disk is a temporary folder that serves as the gateway's home. Whatever a
// caller asks for, the stand-in touches no file outside it.
type disk struct {
	home string
	root *os.Root
}

func newDisk() (disk, error) {
	home, err := os.MkdirTemp("", "standin-")
	if err != nil {
		return disk{}, err
	}
	root, err := os.OpenRoot(home)
	if err != nil {
		return disk{}, errors.Join(err, os.Remove(home))
	}
	return disk{home, root}, nil
}

func (d disk) remove() error { return errors.Join(d.root.Close(), os.RemoveAll(d.home)) }

// absolute resolves a path, which may start with a tilde, from a folder.
func (d disk) absolute(from, path string) string {
	if rest, ok := strings.CutPrefix(path, "~/"); ok {
		return filepath.Join(d.home, rest)
	}
	if filepath.IsAbs(path) {
		return filepath.Clean(path)
	}
	return filepath.Join(from, path)
}

func (d disk) read(path string) (string, error) {
	name, err := filepath.Rel(d.home, path)
	if err != nil {
		return "", err
	}
	content, err := d.root.ReadFile(name)
	return string(content), err
}

// write replaces a file in one step, so that no reader sees half of it.
func (d disk) write(path, content string) error {
	name, err := filepath.Rel(d.home, path)
	if err != nil {
		return err
	}
	if err := d.root.MkdirAll(filepath.Dir(name), 0o700); err != nil {
		return err
	}
	if err := d.root.WriteFile(name+".tmp", []byte(content), 0o600); err != nil {
		return err
	}
	return d.root.Rename(name+".tmp", name)
}
