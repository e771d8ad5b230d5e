package ledger

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"strconv"

	bolt "go.etcd.io/bbolt"
)

// formatVersion names this layout of the file. Numbers are big-endian and have
// eight bytes. A sealed value ends with a checksum of its key and itself, because
// bbolt would not notice a changed byte.
//
//	meta      "version" -> in decimal digits; "horizon" -> day, sealed
//	accounts  grant -> total, then day and use for each day, sealed
//	starts    grant, Unix nanoseconds -> nothing, sealed
//	notes     key -> value, sealed
//	ids       a bucket for each week, named by its Monday: entry id -> nothing
const formatVersion = 1

var (
	metaBucket     = []byte("meta")
	accountsBucket = []byte("accounts")
	startsBucket   = []byte("starts")
	notesBucket    = []byte("notes")
	idsBucket      = []byte("ids")
	versionKey     = []byte("version")
	horizonKey     = []byte("horizon")

	buckets = [][]byte{metaBucket, accountsBucket, startsBucket, notesBucket, idsBucket}
)

const (
	numberSize = 8
	useSize    = 3 * numberSize
	daySize    = numberSize + useSize
)

var errNewer = errors.New("was written by a newer scopegate")

func initialize(tx *bolt.Tx) error {
	for _, name := range buckets {
		if _, err := tx.CreateBucket(name); err != nil {
			return err
		}
	}
	meta := tx.Bucket(metaBucket)
	return errors.Join(meta.Put(versionKey, []byte(strconv.Itoa(formatVersion))), put(meta, horizonKey, appendNumbers(nil, 0), true))
}

// load reads a file into an empty ledger.
func (l *Ledger) load(tx *bolt.Tx) error {
	meta := tx.Bucket(metaBucket)
	if meta == nil {
		return errors.New("it is not a ledger")
	}
	switch version, _ := strconv.Atoi(string(meta.Get(versionKey))); {
	case version > formatVersion:
		return fmt.Errorf("%w (format %d; this one reads %d)", errNewer, version, formatVersion)
	case version != formatVersion:
		return errors.New("it has no format version")
	}
	for _, name := range buckets {
		if tx.Bucket(name) == nil {
			return fmt.Errorf("its %s are missing", name)
		}
	}
	horizon, ok := unseal(horizonKey, meta.Get(horizonKey))
	if !ok || len(horizon) != numberSize {
		return errors.New("its horizon is unreadable")
	}
	l.horizon = day(number(horizon))

	ids := tx.Bucket(idsBucket)
	return errors.Join(
		each(tx, accountsBucket, l.loadAccount),
		each(tx, startsBucket, l.loadStart),
		each(tx, notesBucket, func(key, value []byte) bool {
			l.notes[string(key)] = string(value)
			return true
		}),
		// The ids stay on disk. Walking them finds a bad page now, and not during a charge.
		ids.ForEachBucket(func(week []byte) error {
			return ids.Bucket(week).ForEach(func(id, _ []byte) error {
				if len(week) != numberSize || len(id) != len(entryID{}) {
					return errors.New("one of its ids is unreadable")
				}
				return nil
			})
		}),
	)
}

func (l *Ledger) loadAccount(key, value []byte) bool {
	if len(value)%daySize != useSize {
		return false
	}
	a := l.account(string(key))
	a.total = readUse(value)
	for rest := value[useSize:]; len(rest) > 0; rest = rest[daySize:] {
		a.days = append(a.days, dayUse{day(number(rest)), readUse(rest[numberSize:])})
	}
	return true
}

func (l *Ledger) loadStart(key, _ []byte) bool {
	cut := len(key) - numberSize
	if cut < 0 {
		return false
	}
	a := l.account(string(key[:cut]))
	a.starts = append(a.starts, number(key[cut:]))
	return true
}

// save writes only the records that u names, so its cost does not depend on how many others there are.
func (u update) save(tx *bolt.Tx) error {
	var errs []error
	for id, a := range u.figures {
		value := appendUse(nil, a.total)
		for _, d := range a.days {
			value = appendUse(appendNumbers(value, int64(d.Day)), d.Use)
		}
		errs = append(errs, put(tx.Bucket(accountsBucket), []byte(id), value, true))
	}
	for start, kept := range u.starts {
		errs = append(errs, put(tx.Bucket(startsBucket), appendNumbers([]byte(start.grantID), start.at), nil, kept))
	}
	for key := range u.notes {
		value, kept := u.values[key]
		errs = append(errs, put(tx.Bucket(notesBucket), []byte(key), []byte(value), kept))
	}
	return errors.Join(append(errs, u.saveIDs(tx))...)
}

func (u update) saveIDs(tx *bolt.Tx) error {
	if len(u.ids) == 0 {
		return nil
	}
	ids := tx.Bucket(idsBucket)
	for id, monday := range u.ids {
		week, err := ids.CreateBucketIfNotExists(appendNumbers(nil, int64(monday)))
		if err != nil {
			return err
		}
		if err := week.Put(id[:], []byte{}); err != nil {
			return err
		}
	}
	for {
		oldest, _ := ids.Cursor().First()
		if oldest == nil || day(number(oldest)) >= u.horizon {
			return put(tx.Bucket(metaBucket), horizonKey, appendNumbers(nil, int64(u.horizon)), true)
		}
		if err := ids.DeleteBucket(oldest); err != nil {
			return err
		}
	}
}

// put seals and stores a value, or removes its key if it is not kept.
func put(b *bolt.Bucket, key, value []byte, kept bool) error {
	if !kept {
		return b.Delete(key)
	}
	return b.Put(key, binary.BigEndian.AppendUint32(value, checksum(key, value)))
}

// each gives read the sealed records of a bucket, in the order of their keys.
func each(tx *bolt.Tx, bucket []byte, read func(key, value []byte) bool) error {
	return tx.Bucket(bucket).ForEach(func(key, sealed []byte) error {
		if value, ok := unseal(key, sealed); !ok || !read(key, value) {
			return fmt.Errorf("one of its %s is unreadable", bucket)
		}
		return nil
	})
}

func unseal(key, sealed []byte) (value []byte, ok bool) {
	cut := len(sealed) - crc32.Size
	if cut < 0 {
		return nil, false
	}
	return sealed[:cut], binary.BigEndian.Uint32(sealed[cut:]) == checksum(key, sealed[:cut])
}

func checksum(key, value []byte) uint32 {
	return crc32.Update(crc32.ChecksumIEEE(key), crc32.IEEETable, value)
}

func appendUse(b []byte, u Use) []byte { return appendNumbers(b, u.NanoUSD, u.Tokens, u.Turns) }

func readUse(b []byte) Use { return Use{number(b), number(b[numberSize:]), number(b[2*numberSize:])} }

func appendNumbers(b []byte, numbers ...int64) []byte {
	for _, n := range numbers {
		b = binary.BigEndian.AppendUint64(b, uint64(n)) //nolint:gosec // number gives the same bits back
	}
	return b
}

func number(b []byte) int64 { return int64(binary.BigEndian.Uint64(b)) } //nolint:gosec // see appendNumbers
