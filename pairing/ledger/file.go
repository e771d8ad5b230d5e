package ledger

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime/debug"
	"syscall"
	"time"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
)

// lockWait lets a process that is just ending release the file.
const lockWait = 2 * time.Second

// A file is the store on disk.
type file struct{ db *bolt.DB }

// openFile opens the file for writing only after load has accepted all of it.
func openFile(path string, load func(*bolt.Tx) error) (*file, error) {
	info, err := os.Stat(path)
	if errors.Is(err, fs.ErrNotExist) {
		if err = create(path); err == nil {
			info, err = os.Stat(path)
		}
	}
	if err != nil {
		return nil, fmt.Errorf("cannot make the ledger %s: %w; its folder must be writable and have room", path, err)
	}
	var db *bolt.DB
	err = guarded(func() (err error) {
		if err := read(path, info.Size(), load); err != nil {
			return err
		}
		// The list of free pages grows with the file, and every turn would write all of it.
		db, err = bolt.Open(path, 0o600, &bolt.Options{Timeout: lockWait, FreelistType: bolt.FreelistMapType, NoFreelistSync: true})
		return err
	})
	_, fromSystem := errors.AsType[syscall.Errno](err)
	switch {
	case err == nil:
		return &file{db}, nil
	case errors.Is(err, bolterrors.ErrTimeout):
		return nil, fmt.Errorf("the ledger %s is in use: stop the other scopegate, or give each a state folder of its own", path)
	case errors.Is(err, errNewer):
		return nil, fmt.Errorf("the ledger %s %w: run that version, or restore a backup from before it", path, err)
	case fromSystem:
		return nil, fmt.Errorf("cannot open the ledger %s: %w; it must be a file that this user can read and write, on a disk that supports mmap", path, err)
	}
	return nil, fmt.Errorf("the ledger %s is damaged: %w; restore it from a backup, or move it away, which starts every budget afresh", path, err)
}

// create puts the file in place whole, so that an empty one is known to be damaged.
func create(path string) error {
	draft := path + ".new"
	if err := os.Remove(draft); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	db, err := bolt.Open(draft, 0o600, &bolt.Options{Timeout: lockWait})
	if err != nil {
		return err
	}
	if err := errors.Join(db.Update(initialize), db.Close()); err != nil {
		return err
	}
	if err := os.Rename(draft, path); err != nil {
		return err
	}
	dir, err := os.Open(filepath.Dir(path))
	if err != nil {
		return err
	}
	_ = dir.Sync() // not every system can sync a folder
	return dir.Close()
}

func read(path string, size int64, load func(*bolt.Tx) error) error {
	if size == 0 {
		return errors.New("it is empty")
	}
	db, err := bolt.Open(path, 0o600, &bolt.Options{ReadOnly: true, Timeout: lockWait})
	if err != nil {
		return err
	}
	defer db.Close()
	return db.View(func(tx *bolt.Tx) error {
		if tx.Size() > size {
			return fmt.Errorf("it is cut short, to %d of %d bytes", size, tx.Size())
		}
		return load(tx)
	})
}

// guarded returns as an error what bbolt does on a bad page: it panics, or reads
// outside the memory that it has mapped.
func guarded(use func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("a page is unreadable (%v)", cause)
		}
	}()
	return use()
}

func (f *file) has(ids []entryID) ([]bool, error) {
	found := make([]bool, len(ids))
	return found, f.transact("read", f.db.View, func(tx *bolt.Tx) error {
		weeks := tx.Bucket(idsBucket)
		return weeks.ForEachBucket(func(monday []byte) error {
			week := weeks.Bucket(monday)
			for i, id := range ids {
				found[i] = found[i] || week.Get(id[:]) != nil
			}
			return nil
		})
	})
}

func (f *file) write(u update) error { return f.transact("write", f.db.Update, u.save) }

func (f *file) transact(verb string, in func(func(*bolt.Tx) error) error, do func(*bolt.Tx) error) error {
	if err := guarded(func() error { return in(do) }); err != nil {
		return fmt.Errorf("cannot %s the ledger %s: %w; check that its disk is sound and has room", verb, f.db.Path(), err)
	}
	return nil
}

func (f *file) close() error { return f.db.Close() }
