package pairing

import (
	"context"
	"slices"
	"strings"
)

// A Bearer is who shows one of scopegate's secrets over HTTP.
type Bearer struct {
	*Identity
	// ByInvite says that the secret is an invite code, which proves no more than
	// having been sent a link.
	ByInvite bool
}

// Bear judges a secret that the Authority knows, shown without a signature.
func (a *Authority) Bear(secret string) (Bearer, error) {
	b, err := a.bearerOf(secret)
	b.Identity, err = a.letIn(b.Identity, err)
	return b, err
}

func (a *Authority) bearerOf(secret string) (Bearer, error) {
	if id, ok := a.static(secret); ok {
		return Bearer{Identity: id}, nil
	}
	s := a.state.Load()
	switch {
	case strings.HasPrefix(secret, codePrefix):
		id, err := s.guest(secret, a.nowMs())
		return Bearer{Identity: id, ByInvite: true}, err
	case strings.HasPrefix(secret, tokenPrefix):
		if d, ok := s.devices[s.deviceByToken[digestOf(secret)]]; ok {
			return Bearer{Identity: d.identity("")}, nil
		}
		return Bearer{}, errDeviceToken
	default:
		return Bearer{}, errToken
	}
}

// BearUser judges a request that shows no secret, from a user whom a trusted proxy has signed in.
func (a *Authority) BearUser(address string) (Bearer, error) {
	id, err := a.letIn(a.user(address))
	return Bearer{Identity: id}, err
}

// guest returns who shows an invite code over HTTP. The Control UI does so
// before it has connected, and for as long as the tab is open.
func (s *state) guest(code string, nowMs int64) (*Identity, error) {
	inv, known := s.invites[s.inviteByCode[digestOf(code)]]
	if !known {
		return nil, errUnknownInvite
	}
	_, err := inv.status(nowMs)
	if err == nil && inv.RequireApproval {
		err = excusedError{unauthorized("PAIRING_REQUIRED", "this invite needs the owner's approval first")}
	}
	id := &Identity{Name: "invite:" + inv.ID, Grant: inv.Grant.Grant, Lease: context.Background()}
	id.Grant.ID = "invite-" + inv.ID
	for _, user := range inv.UsedBy {
		if d := s.devices[user]; slices.Contains(d.Invites, inv.ID) {
			if err = nil; inv.MaxUses == 1 {
				id.Grant, id.Lease = d.Grant.Grant, d.lease
			}
		}
	}
	return id, err
}
