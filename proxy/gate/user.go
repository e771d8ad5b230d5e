package gate

import (
	"cmp"

	"scopegate/methodmap"
	"scopegate/pairing"
)

// UserEntry returns what the token file gives the user whom a trusted proxy has signed in.
func (v *Visit) UserEntry() (methodmap.Grant, bool) {
	if !v.Config.Enforce {
		return methodmap.Grant{}, false
	}
	return v.Authority.EntryFor(v.Peer.User)
}

// hideUser keeps a listed user's identity headers from the gateway. A gateway that
// admits people by those headers would give the guest every scope, on any request
// that passes through.
func (v *Visit) hideUser() {
	if _, listed := v.UserEntry(); listed {
		v.Peer = v.Peer.Unnamed()
	}
}

// ShowsSecret reports whether the request has a token, a password or one of the
// gateway's media tickets. Someone chose to send it, so it counts before a sign-in.
func (v *Visit) ShowsSecret() bool { return len(v.secrets()) > 0 || v.R.URL.Query().Has("mediaTicket") }

// BearUser is [Visit.Bear] for a request that shows no secret, from a signed-in user.
func (v *Visit) BearUser() (pairing.Bearer, func(), error) {
	if err := cmp.Or(v.MayUseOurs(), v.Transport.CheckSite(v.Peer)); err != nil {
		return pairing.Bearer{}, nil, err
	}
	bearer, err := v.Authority.BearUser(v.Peer.User)
	if err != nil {
		return bearer, nil, err
	}
	v.dropCredentials()
	done, err := v.serveAs(bearer)
	return bearer, done, err
}

// NotListed returns what to tell a signed-in user who has no entry, once the
// gateway will not have them either. It is nil for anyone else.
func (v *Visit) NotListed() error {
	if _, listed := v.UserEntry(); listed || v.Peer.User == "" || !v.Config.Enforce {
		return nil
	}
	return pairing.NotListed(v.Peer.User)
}
