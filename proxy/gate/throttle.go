package gate

import (
	"hash/maphash"
	"net/netip"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"golang.org/x/time/rate"

	"scopegate/frames"
)

// mostSecrets is more than any client shows at once. Each is a guess.
const mostSecrets = 4

var (
	errRateLimited    = frames.Errorf(frames.CodeInvalid, "AUTH_RATE_LIMITED", "unauthorized: too many failed authentication attempts (retry later)")
	errTooManySecrets = frames.Errorf(frames.CodeInvalid, "TOO_MANY_CREDENTIALS", "the request shows more than %d credentials; send one", mostSecrets)
)

const rememberedAddresses = 16384

// failures limits failed attempts per client address.
type failures struct {
	perMinute int
	allowance *lru.Cache[netip.Addr, *rate.Limiter]
	seed      maphash.Seed
	guesses   *lru.Cache[guess, struct{}]
}

// A guess is a secret that an address has shown, and that scopegate does not know.
type guess struct {
	from netip.Addr
	hash uint64
}

func newFailures(perMinute int) *failures {
	// These fail only on a size below 1.
	allowance, _ := lru.New[netip.Addr, *rate.Limiter](rememberedAddresses)
	guesses, _ := lru.New[guess, struct{}](rememberedAddresses)
	return &failures{perMinute, allowance, maphash.MakeSeed(), guesses}
}

func (f *failures) add(addr netip.Addr) {
	limiter := rate.NewLimiter(rate.Every(time.Minute/time.Duration(f.perMinute)), f.perMinute)
	if known, ok, _ := f.allowance.PeekOrAdd(network(addr), limiter); ok {
		limiter = known
	}
	limiter.Reserve() // attempts made side by side run up a debt, so they gain nothing
}

// addGuess counts a secret as a failure the first time that an address shows it.
func (f *failures) addGuess(addr netip.Addr, secret string) (counted bool) {
	seen, _ := f.guesses.ContainsOrAdd(guess{network(addr), maphash.String(f.seed, secret)}, struct{}{})
	if !seen {
		f.add(addr)
	}
	return !seen
}

// exceeded reports whether an address has failed too often, leaving out its latest failures.
func (f *failures) exceeded(addr netip.Addr, latest int) bool {
	limiter, known := f.allowance.Get(network(addr))
	return known && limiter.Tokens()+float64(latest) < 1
}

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

// Suspect counts each unknown secret as a guess at a static token, once for an address.
//
// Waiting for a refusal is not enough: on a public page, or beside a good
// credential, a wrong guess is not refused, while a right one changes the answer.
// Counting once lets a client go on showing a device token of the gateway's.
func (v *Visit) Suspect(secrets []string) {
	if v.exempt() || !v.Config.Enforce || !v.Authority.HasTokens() || v.Throttled() != nil {
		return
	}
	for _, secret := range secrets {
		if !v.Authority.Knows(secret) && !v.Authority.IsGatewaySecret(secret) && v.failures.addGuess(v.Peer.Addr, secret) {
			v.counted++
		}
	}
}
