package gate

import "scopegate/frames"

// mostSecrets is more than any client shows at once. Each is a guess.
const mostSecrets = 4

var (
	errRateLimited    = frames.Errorf(frames.CodeInvalid, "AUTH_RATE_LIMITED", "unauthorized: too many failed authentication attempts (retry later)")
	errTooManySecrets = frames.Errorf(frames.CodeInvalid, "TOO_MANY_CREDENTIALS", "the request shows more than %d credentials; send one", mostSecrets)
)

// exempt callers are not held to the limit on failures, as at the gateway: the
// owner must be able to get in, and a local process has other ways anyway.
func (v *Visit) exempt() bool { return v.Peer.Local && !v.Peer.Browser }

// Throttled returns an error if the client's address has failed too often. Even
// a good credential must be refused then, or the answer would confirm a guess.
func (v *Visit) Throttled() error {
	if !v.exempt() && v.failures.exceeded(v.Peer.Addr, v.counted) {
		return errRateLimited
	}
	return nil
}

// Failed counts the visit as a failed attempt, unless it has been.
func (v *Visit) Failed() {
	if !v.exempt() && v.counted == 0 {
		v.counted++
		v.failures.add(v.Peer.Addr)
	}
}

// Suspect counts each unknown secret as a failed attempt, once for an address.
//
// Waiting for a refusal is not enough: on a public page, or beside a good
// credential, a wrong guess is not refused, while a right one changes the answer.
// Counting once lets a client go on showing a device token of the gateway's.
func (v *Visit) Suspect(secrets []string) {
	if v.exempt() || v.Throttled() != nil {
		return
	}
	for _, secret := range secrets {
		if !v.Authority.Knows(secret) && !v.Authority.IsGatewaySecret(secret) && v.failures.addGuess(v.Peer.Addr, secret) {
			v.counted++
		}
	}
}
