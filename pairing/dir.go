package pairing

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"

	"github.com/gofrs/flock"
)

const stateName = "state.json"

// A dir is the state directory, locked against a second scopegate.
type dir struct {
	path string
	lock *flock.Flock
}

func openDir(path string) (*dir, error) {
	d := &dir{path, flock.New(filepath.Join(path, "lock"))}
	locked := false
	err := os.MkdirAll(path, 0o700)
	if err == nil {
		locked, err = d.lock.TryLock()
	}
	switch {
	case err != nil:
		return nil, fmt.Errorf("%w; name a directory that scopegate may write to", err)
	case !locked:
		return nil, fmt.Errorf("another scopegate is using %s; stop it, or give this one a directory of its own", path)
	}
	return d, nil
}

func (d *dir) load() (*state, error) {
	path := filepath.Join(d.path, stateName)
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return newState().index(), nil
	}
	if err != nil {
		return nil, err
	}
	s, err := decodeState(data)
	if err != nil {
		return nil, fmt.Errorf("%s %w", path, err)
	}
	return s, nil
}

// replace makes a file hold data, on the disk, or leaves it as it was. If only
// the last step fails, the file is replaced but might not survive a power cut.
func (d *dir) replace(name string, data []byte) (replaced bool, err error) {
	path := filepath.Join(d.path, name)
	draft := path + ".new" // the lock makes a fixed name safe, and a crash leaves no litter
	if err = writeSynced(draft, data); err == nil {
		err = os.Rename(draft, path)
	}
	if err != nil {
		_ = os.Remove(draft)
		return false, err
	}
	if runtime.GOOS == "windows" { // where a directory cannot be synced
		return true, nil
	}
	parent, err := os.Open(d.path)
	if err != nil {
		return true, err
	}
	return true, errors.Join(parent.Sync(), parent.Close())
}

func writeSynced(path string, data []byte) error {
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	if _, err = f.Write(data); err == nil {
		err = f.Sync()
	}
	return errors.Join(err, f.Close())
}
