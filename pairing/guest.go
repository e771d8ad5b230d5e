package pairing

import (
	"cmp"
	"context"
	"iter"
	"sync/atomic"

	"scopegate/frames"
	"scopegate/methodmap"
)

// The kinds of guest.
const (
	kindDevice = "device"
	kindToken  = "token"
	kindUser   = "user"
)

// These have no AUTH_ code, for which a client would forget its token.
var (
	errPaused = excusedError{frames.Errorf(frames.CodeForbidden, "GRANT_PAUSED",
		"your access is paused; your chats are kept, and you can go on when the person who shared this agent resumes it")}
	errAccessOver = excusedError{frames.Errorf(frames.CodeForbidden, "GRANT_EXPIRED",
		"your access has ended; ask the person who shared this agent for more time")}
	errUserRemoved = excusedError{frames.Errorf(frames.CodeForbidden, "GRANT_REMOVED",
		"your access has ended; ask the person who shared this agent to let you in again")}
)

// A Guest is a grant in use: that of a device, a static token or a signed-in user.
type Guest struct {
	Grant  methodmap.Grant
	Paused bool
	// Kind is device, token or user.
	Kind string
	// Device is the id of a guest that is a device.
	Device string

	removed bool // a user, whom the token file would otherwise let straight back in
	lapsed  bool // its end has come, and has been acted on
}

// id is what people call the guest by. Its grant's id may be a hash of that.
func (g Guest) id() string { return cmp.Or(g.Grant.Name, g.Grant.ID) }

// logName is how logs refer to the guest, and invites to their creator.
func (g Guest) logName() string {
	if g.Kind == kindDevice {
		return DeviceName(g.Device)
	}
	return holderName(g.Grant.ID)
}

func (g Guest) over() bool { return g.removed || g.lapsed }

func (g Guest) expired(nowMs int64) bool {
	return g.lapsed || g.Grant.EndsAtMs != 0 && nowMs >= g.Grant.EndsAtMs
}

// A seat is a guest, for as long as nothing about it changes. Its successor takes
// over whichever tethers the change leaves whole.
type seat struct {
	Guest
	// link holds the guest's sockets, and reach its requests and streams.
	link, reach *tether
	seen        *atomic.Int64
	vacated     atomic.Bool
}

// guests yields the guests of the state, as the owner's changes leave them.
func (s *state) guests(yield func(Guest) bool) {
	for _, d := range s.devices {
		if d.RevokedAtMs == 0 && !yield(s.guestOf(d)) {
			return
		}
	}
	for id, g := range s.tokens {
		kind := kindToken
		if methodmap.IsUserID(id) {
			kind = kindUser
		}
		if !yield(s.standings[id].of(Guest{Grant: g.Grant, Kind: kind})) {
			return
		}
	}
}

func (s *state) guestOf(d device) Guest {
	return s.standings[d.Grant.ID].of(Guest{Grant: d.Grant.Grant, Kind: kindDevice, Device: d.DeviceID})
}

// seatGuests gives each guest its seat: the one that it had before, if it is unchanged.
func (s *state) seatGuests(before map[string]*seat) {
	s.seats = make(map[string]*seat, len(s.devices)+len(s.tokens))
	for g := range s.guests {
		old := before[g.Grant.ID]
		if old != nil && old.Grant.Equal(g.Grant) && old.id() == g.id() && old.Paused == g.Paused && old.removed == g.removed && old.lapsed == g.lapsed {
			s.seats[g.Grant.ID] = old
			continue
		}
		next := &seat{Guest: g, link: new(tether), reach: new(tether), seen: new(atomic.Int64)}
		if old != nil {
			next.seen = old.seen
		}
		if old != nil && old.over() == g.over() && sameLink(old.Grant, g.Grant) {
			if next.link = old.link; old.Paused == g.Paused && !widens(g.Grant, old.Grant) {
				next.reach = old.reach
			}
		}
		s.seats[g.Grant.ID] = next
	}
}

// vacate tells whoever came in on the seat that next, which may be nil, has replaced it.
func (st *seat) vacate(next *seat) {
	st.vacated.Store(true)
	if next == nil || next.reach != st.reach {
		st.reach.cut()
	}
	if next == nil || next.link != st.link {
		st.link.cut()
	}
}

// sameLink reports whether a connection to the gateway that was opened for one grant can serve the other.
func sameLink(a, b methodmap.Grant) bool {
	return a.Role == b.Role && a.Confined() == b.Confined() && a.Scopes.Require(b.Scopes...) == nil && b.Scopes.Require(a.Scopes...) == nil
}

// Guest returns the guest that holds a grant, as it is now. It takes no lock.
func (a *Authority) Guest(grantID string) (Guest, bool) {
	if st := a.state.Load().seats[grantID]; st != nil {
		return st.Guest, true
	}
	return Guest{}, false
}

// Guests returns every guest, those whose access has ended too, and a channel
// that is closed when they may have changed.
func (a *Authority) Guests() (all iter.Seq[Guest], changed <-chan struct{}) {
	s := a.state.Load()
	return func(yield func(Guest) bool) {
		for _, st := range s.seats {
			if !yield(st.Guest) {
				return
			}
		}
	}, s.replaced
}

// Check returns why a guest may do nothing now: it is paused, or its access has
// ended. It has nothing against a grant that is no guest's.
func (a *Authority) Check(grantID string) error {
	g, _ := a.Guest(grantID)
	return g.check(a.nowMs())
}

func (g Guest) check(nowMs int64) error {
	switch {
	case g.removed:
		return errUserRemoved
	case g.expired(nowMs):
		return errAccessOver
	case g.Paused:
		return errPaused
	default:
		return nil
	}
}

// enter lets in the holder of a credential as the guest that it is now, or says why not.
func (a *Authority) enter(id *Identity) error {
	if id.Lease.Done() == nil { // the owner's commands, or an invite code that stands for no one device
		return nil
	}
	st := a.state.Load().seats[id.Grant.ID]
	if st == nil { // taken back meanwhile
		return errToken
	}
	id.Grant, id.Lease = st.Grant, st.link.tie(id.Lease)
	id.seat, id.reach = st, st.reach.tie(id.Lease)
	return a.Attend(id)
}

// Attend notes that a caller is there, and returns why it may do nothing now.
func (a *Authority) Attend(id *Identity) error {
	if id.seat == nil {
		return nil
	}
	now := a.nowMs()
	err := id.seat.check(now)
	if err == nil {
		id.seat.seen.Store(now)
	}
	return err
}

// Reach ends with the lease, and also when the guest is paused or its grant comes
// to cover less. A socket outlasts that by [Authority.Renew]; a request does not.
func (id *Identity) Reach() context.Context {
	if id.reach == nil {
		return id.Lease
	}
	return id.reach
}

// Paused reports whether the identity is that of a paused guest.
func (id *Identity) Paused() bool { return id.seat != nil && id.seat.Paused }

// Outdated reports whether the guest has changed since the identity was made.
// It is cheap enough for every frame.
func (id *Identity) Outdated() bool { return id.seat != nil && id.seat.vacated.Load() }

// Renew returns what an outdated identity has become, narrowed to the scopes that its
// client asked for. An error says that the client has to connect again.
func (a *Authority) Renew(id *Identity, asked []string) (*Identity, error) {
	st := a.state.Load().seats[id.Grant.ID]
	if st == nil || st.link != id.seat.link {
		return nil, errToken
	}
	grant, err := st.Grant.Narrow(asked)
	if err != nil {
		return nil, err
	}
	grant.SelfLimited = id.Grant.SelfLimited
	renewed := *id
	renewed.Grant, renewed.seat, renewed.reach = grant, st, st.reach.tie(id.Lease)
	return &renewed, nil
}
