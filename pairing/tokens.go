package pairing

import (
	"scopegate/methodmap"
)

// A Token is a static token and what it grants.
type Token struct {
	Secret string
	Grant  methodmap.Grant
}

type staticToken struct {
	grant methodmap.Grant
	lease lease
}

// tokenName is how logs refer to a static token, and invites to their creator.
func tokenName(id string) string { return "token:" + id }

// SetTokens replaces the static tokens, and cuts off whoever came in with one
// that is now gone or changed. It returns the grants that begin and end.
func (a *Authority) SetTokens(tokens []Token) (granted, revoked []methodmap.Grant) {
	a.mu.Lock()
	defer a.mu.Unlock()
	previous, next := *a.tokens.Load(), make(map[digest]staticToken, len(tokens))
	for _, t := range tokens {
		key := digestOf(t.Secret)
		if old, ok := previous[key]; ok && old.grant.Equal(t.Grant) {
			next[key] = old
			continue
		}
		next[key] = staticToken{t.Grant, newLease()}
		granted = append(granted, t.Grant)
	}
	a.tokens.Store(&next)
	for key, old := range previous {
		if next[key].lease.Context != old.lease.Context {
			old.lease.end()
			revoked = append(revoked, old.grant)
		}
	}
	return granted, revoked
}

// HasTokens reports whether there is a static token, the only kind of secret
// that a person chooses and that could be guessed.
func (a *Authority) HasTokens() bool { return len(*a.tokens.Load()) > 0 }

// static returns the holder of a static token, or of the commands' own.
func (a *Authority) static(secret string) (*Identity, bool) {
	key := digestOf(secret)
	if t, ok := (*a.tokens.Load())[key]; ok {
		return &Identity{Name: tokenName(t.grant.ID), Grant: t.grant, Lease: t.lease}, true
	}
	if key == *a.owner.Load() {
		return ownerIdentity(), true
	}
	return nil, false
}
