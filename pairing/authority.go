// Package pairing says who is calling.
//
// An [Authority] knows scopegate's own credentials. Shown one, it returns an
// [Identity] or a refusal. Shown anything else, it returns neither, and the
// caller is the gateway's to judge.
package pairing

import (
	"context"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"scopegate/frames"
	"scopegate/methodmap"
)

// An Identity is a caller that scopegate has admitted.
type Identity struct {
	// Name is how logs refer to the caller. It holds no text of the caller's choosing.
	Name  string
	Grant methodmap.Grant
	// Lease ends when the credential is taken back.
	Lease context.Context
}

// An Authority holds scopegate's credentials. Admitting a caller takes no lock.
type Authority struct {
	mu     sync.Mutex // serialises changes
	tokens atomic.Pointer[map[digest]staticToken]
}

// New returns an Authority with no credentials.
func New() *Authority {
	a := &Authority{}
	a.tokens.Store(&map[digest]staticToken{})
	return a
}

// An Attempt is a connect request and the circumstances that it came in.
type Attempt struct {
	Connect *frames.Connect
	Nonce   string // of the challenge that the client was sent
	Addr    netip.Addr
}

// Claims reports whether an attempt is scopegate's to judge, not the gateway's.
func (a *Authority) Claims(c *frames.Connect) bool {
	for _, secret := range c.Auth.Secrets() {
		if a.Knows(secret) {
			return true
		}
	}
	return false
}

// Knows reports whether a secret is one of scopegate's kinds, valid or not.
func (a *Authority) Knows(secret string) bool {
	_, ok := (*a.tokens.Load())[digestOf(secret)]
	return ok
}

// Admit judges an attempt that the Authority claims. The identity's grant is
// narrowed to what the client asked for.
func (a *Authority) Admit(at Attempt) (*Identity, error) {
	c := at.Connect
	if c.Device != nil {
		if err := verifyDevice(c, at.Nonce, time.Now()); err != nil {
			return nil, err
		}
	}
	if role := methodmap.Role(c.Role); role != "" && role != methodmap.Operator && role != methodmap.Collaborator {
		return nil, unauthorized("AUTH_UNAUTHORIZED", "scopegate's credentials are for operators and collaborators; a node pairs with the gateway")
	}
	for _, secret := range c.Auth.Secrets() {
		if t, ok := (*a.tokens.Load())[digestOf(secret)]; ok {
			id := t.identity()
			var err error
			id.Grant, err = id.Grant.Narrow(c.Scopes)
			return id, err
		}
	}
	return nil, unauthorized("AUTH_TOKEN_MISMATCH", "this token is no longer valid")
}
