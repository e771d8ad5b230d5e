// Package pairing says who is calling, and keeps the invites and devices.
//
// An [Authority] knows scopegate's own credentials: static tokens, invite codes
// and device tokens. [Authority.Claims] says whether a connect request shows
// one; if not, the caller is the gateway's to judge. [Authority.Admit] then
// returns an [Identity] or a refusal. [Authority.Serve] answers the calls about
// invites, nodes and devices, over the gateway's devices and scopegate's as one set.
//
// Only hashes of secrets are kept. A change is on the disk before it takes
// effect or is acknowledged, and admitting a known caller takes no lock.
package pairing

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/netip"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"scopegate/frames"
	"scopegate/methodmap"
	"scopegate/pairing/ledger"
)

// An Identity is a caller whose credential is known.
type Identity struct {
	// Name is how logs refer to the caller. It holds no text of the caller's choosing.
	Name  string
	Addr  netip.Addr
	Grant methodmap.Grant
	// Device is set if the credential is a device's, with Token if it is due one.
	Device, Token string
	// Owner says that the caller has the gateway's secret, and so could have any scope.
	Owner bool
	// Lease ends when the credential is taken back.
	Lease context.Context

	confirm func() error
	// These are nil unless the caller is a guest.
	seat  *seat
	reach context.Context
}

// scopegate is who makes the changes that nobody asked for.
var scopegate = &Identity{Name: "scopegate"}

// A Change is a grant that was made, or taken back if Grant is nil.
type Change struct {
	By      *Identity
	Method  string
	Subject string
	Grant   *methodmap.Grant
	// Label is that of the grant that was made or taken back.
	Label string
}

// Options set up an [Authority].
type Options struct {
	// Dir is the state directory. Without one there are only static tokens.
	Dir string
	// Invites allows new invites, redemptions and pairing requests.
	Invites bool
	// NeedsDir says that there is something to keep even without invites, such as a token's budget.
	NeedsDir bool
	// GatewaySecret tells the owner from a caller of scopegate's.
	GatewaySecret string
	// StopsWork says that someone takes the [Authority.Endings], and finishes them.
	// Otherwise there are none.
	StopsWork bool
	// OnChange is told of each grant and revocation, and OnEvent of each
	// device.pair.* event. Neither may block.
	OnChange func(Change)
	OnEvent  func(name string, payload frames.Value)
	// OnNotice is told what happens to guests, and may not block either.
	OnNotice func(Notice)
}

// An Authority holds scopegate's credentials.
type Authority struct {
	options Options
	dir     *dir // nil if there is no state
	now     func() time.Time

	mu      sync.Mutex // held for the whole of a change
	tokens  atomic.Pointer[map[digest]staticToken]
	owner   atomic.Pointer[digest]
	state   atomic.Pointer[state]
	users   users
	pending requests
	turns   turns
	ledger  *ledger.Ledger
	seen    seenFile
}

// Open locks and reads the state directory. A damaged state file is an error,
// and is left as it is.
func Open(options Options) (*Authority, error) {
	a := &Authority{options: options, now: time.Now, pending: newRequests()}
	a.tokens.Store(&map[digest]staticToken{})
	a.owner.Store(new(digest))
	a.state.Store(newState().index())
	if _, err := os.Stat(filepath.Join(options.Dir, stateName)); options.Dir == "" || !options.Invites && !options.NeedsDir && errors.Is(err, fs.ErrNotExist) {
		a.options.Invites = false
		return a, a.openLedger()
	}
	var err error
	if a.dir, err = openDir(options.Dir); err != nil {
		return nil, err
	}
	s, err := a.dir.load()
	if err == nil {
		err = a.openLedger()
	}
	if err != nil {
		return nil, errors.Join(err, a.dir.lock.Close())
	}
	s.seatGuests(nil)
	a.state.Store(s)
	a.turns.load(a.dir)
	a.loadSeen()
	return a, nil
}

// Close closes the ledger and unlocks the state directory.
func (a *Authority) Close() error {
	err := a.ledger.Close()
	if a.dir == nil {
		return err
	}
	a.saveSeen()
	_ = os.Remove(filepath.Join(a.dir.path, runningName)) // a stale one does no harm
	return errors.Join(err, a.dir.lock.Close())
}

var (
	errInvitesOff = frames.Errorf(frames.CodeForbidden, "INVITES_DISABLED", "invites and collaborator requests are turned off (SCOPEGATE_INVITES=false)")
	errNotSaved   = frames.Errorf(frames.CodeUnavailable, "STATE_NOT_SAVED",
		"scopegate could not save its state, so nothing was changed; check that the disk of SCOPEGATE_STATE_DIR has room and is writable")
	errNotSynced = frames.Errorf(frames.CodeUnavailable, "STATE_NOT_SAVED",
		"the change is in force, but scopegate could not sync it to disk; check the disk of SCOPEGATE_STATE_DIR")
)

// change applies edit to a copy of the state, saves the copy and only then puts
// it in force. Whoever came in on a device's old lease is cut off.
func (a *Authority) change(edit func(*state) error) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.changeLocked(edit)
}

func (a *Authority) changeLocked(edit func(*state) error) error {
	old := a.state.Load()
	next := old.clone()
	if err := edit(next); err != nil {
		return err
	}
	if a.dir == nil {
		return errInvitesOff
	}
	var cutOff []device
	for id, d := range old.devices {
		if now := next.devices[id]; now.lease.Context != d.lease.Context {
			if cutOff = append(cutOff, d); now.DeviceID == "" {
				delete(next.standings, d.Grant.ID)
			}
			next.revokeInvitesBy(DeviceName(id), now.inForce(), a.nowMs())
			if was := d.inForce(); was != nil && a.options.StopsWork {
				next.end(*was, now.inForce())
			}
		}
	}
	for id := range next.tokens {
		if _, known := old.tokens[id]; !known { // a user who has come, since the file's tokens are forced
			next.stand(id, func(st *standing) { st.JoinedAtMs = cmp.Or(st.JoinedAtMs, a.nowMs()) })
		}
	}
	replaced, err := a.dir.save(next)
	if !replaced {
		return fmt.Errorf("%w: %w", errNotSaved, err)
	}
	a.publish(next)
	for _, d := range cutOff {
		d.lease.end()
		a.pending.drop(d.DeviceID) // it was worked out from the old grant
	}
	if err != nil {
		return fmt.Errorf("%w: %w", errNotSynced, err)
	}
	return nil
}

// force puts a state in force even if it cannot be saved, since what it records has happened.
func (a *Authority) force(next *state) (err error) {
	if a.dir != nil {
		_, err = a.dir.save(next)
	}
	a.publish(next)
	return err
}

func (a *Authority) publish(next *state) {
	old := a.state.Load()
	next.seatGuests(old.seats)
	a.state.Store(next.index())
	for id, was := range old.seats {
		if now := next.seats[id]; now != was {
			was.vacate(now)
			a.noticeChange(was, now)
		}
	}
	for id, now := range next.seats {
		if old.seats[id] == nil {
			a.noticeChange(nil, now)
		}
	}
	close(old.replaced)
	for _, id := range next.forfeited {
		a.revoked(scopegate, "invite.revoke", "invite:"+id, next.invites[id].Grant.Label)
	}
}

func (a *Authority) nowMs() int64 { return a.now().UnixMilli() }

func (a *Authority) granted(by *Identity, method, subject string, grant methodmap.Grant) {
	a.record(Change{by, method, subject, &grant, grant.Label})
}

func (a *Authority) revoked(by *Identity, method, subject, label string) {
	a.record(Change{by, method, subject, nil, label})
}

func (a *Authority) record(c Change) {
	if a.options.OnChange != nil {
		a.options.OnChange(c)
	}
}

func (a *Authority) announce(event string, payload frames.Value) {
	if a.options.OnEvent != nil {
		a.options.OnEvent(event, payload)
	}
}
