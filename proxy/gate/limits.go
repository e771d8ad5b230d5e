package gate

import (
	"hash/maphash"
	"net"
	"net/http"
	"net/netip"
	"sync"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"golang.org/x/time/rate"
)

const rememberedAddresses = 16384

// network returns what counts as one client address. An IPv6 client usually
// has a whole /64 to choose from.
func network(addr netip.Addr) netip.Addr {
	if addr.Is6() {
		return netip.PrefixFrom(addr, 64).Masked().Addr()
	}
	return addr
}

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

// A census counts what is open, in all and per client address.
type census struct {
	mu     sync.Mutex
	total  int
	byAddr map[netip.Addr]int
}

// add changes the counts, and returns them.
func (c *census) add(addr netip.Addr, n int) (fromAddr, total int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.byAddr == nil {
		c.byAddr = map[netip.Addr]int{}
	}
	addr = network(addr)
	fromAddr, c.total = c.byAddr[addr]+n, c.total+n
	if c.byAddr[addr] = fromAddr; fromAddr == 0 {
		delete(c.byAddr, addr)
	}
	return fromAddr, c.total
}

// ConnState bounds the connections that have not become sockets, which are
// otherwise free until they send a request. It is for [http.Server.ConnState].
// Its bounds are twice the limits, so that those are met first, with an answer.
func (g *Gate) ConnState(conn net.Conn, state http.ConnState) {
	remote, _ := netip.ParseAddrPort(conn.RemoteAddr().String())
	addr, limits := remote.Addr().Unmap(), g.Config.Limits
	switch state {
	case http.StateNew:
		fromAddr, total := g.connections.add(addr, 1)
		if total > 2*limits.Connections || fromAddr > 2*limits.Requests && !g.Transport.StandsForMany(addr) {
			_ = conn.Close()
		}
	case http.StateHijacked, http.StateClosed:
		g.connections.add(addr, -1)
	}
}
