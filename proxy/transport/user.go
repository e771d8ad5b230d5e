package transport

import (
	"net/http"
	"slices"

	"scopegate/frames"
	"scopegate/methodmap"
)

var (
	errUserHeader = frames.Errorf(frames.CodeInvalid, "BAD_FORWARDING",
		"SCOPEGATE_USER_HEADER from a trusted proxy must hold one address, once; have the proxy replace the header, not add to it")
	errCrossSite = frames.Errorf(frames.CodeForbidden, errOrigin.Details.Code,
		"another site made this request, so being signed in does not count for it; open the page that scopegate serves")
)

// isUserHeader takes a folded name.
func (p Policy) isUserHeader(name string) bool {
	return p.UserHeader != "" && name == folded(p.UserHeader)
}

// user returns whom a trusted proxy has signed in, or "". Only the exact name is
// read: a proxy replaces that one, and may pass on a client's with "_" for "-".
func (p Policy) user(h http.Header) (string, error) {
	values := h.Values(p.UserHeader)
	if p.UserHeader == "" || len(values) == 0 || len(values) == 1 && values[0] == "" {
		return "", nil
	}
	address, ok := methodmap.UserAddress(values[0])
	if !ok || len(values) > 1 {
		return "", errUserHeader
	}
	return address, nil
}

// Unnamed returns the peer as one whose identity headers do not go on to the gateway.
func (p Peer) Unnamed() Peer {
	p.unnamed = true
	return p
}

// CheckSite is [Policy.CheckOrigin] for a sign-in, which the browser sends unasked:
// also with a foreign page's pictures, scripts and links, which have no Origin.
func (p Policy) CheckSite(peer Peer) error {
	if len(peer.origins) == 0 && !slices.Contains([]string{"", "same-origin", "none"}, peer.site) {
		return errCrossSite
	}
	return p.CheckOrigin(peer)
}
