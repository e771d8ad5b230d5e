package pairing

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"

	"github.com/gofrs/flock"

	"scopegate/frames"
)

const stateName = "state.json"

// A dir is the state directory, locked against a second scopegate.
type dir struct {
	path string
	lock *flock.Flock
	// v1 is the state file as it was read, for as long as that is of version 1 and has no copy.
	v1 []byte
}

func openDir(path string) (*dir, error) {
	d := &dir{path: path, lock: flock.New(filepath.Join(path, "lock"))}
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
	if version, _ := frames.Value(bytes.TrimSpace(data)).Get("version").Int(); version == 1 {
		d.v1 = data
	}
	return s, nil
}

// save is replace for the state file.
func (d *dir) save(s *state) (replaced bool, err error) {
	if d.v1 != nil {
		if err := d.keep(stateName+".v1", d.v1); err != nil {
			return false, err
		}
		d.v1 = nil
	}
	return d.replace(stateName, s.encode())
}

// keep puts data on the disk under a name. If another copy has that name, from
// before a return to the older release, this one gets a number.
func (d *dir) keep(name string, data []byte) error {
	for n, free := 2, name; ; n++ {
		old, err := os.ReadFile(filepath.Join(d.path, free))
		if errors.Is(err, fs.ErrNotExist) || err == nil && bytes.Equal(old, data) {
			_, err = d.replace(free, data)
			return err
		}
		if err != nil {
			return err
		}
		free = fmt.Sprintf("%s.%d", name, n)
	}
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
