package gate

import (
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
}

func newFailures(perMinute int) *failures {
	cache, _ := lru.New[netip.Addr, *rate.Limiter](rememberedAddresses) // fails only on a size below 1
	return &failures{perMinute, cache}
}

func (f *failures) add(addr netip.Addr) {
	limiter := rate.NewLimiter(rate.Every(time.Minute/time.Duration(f.perMinute)), f.perMinute)
	if known, ok, _ := f.allowance.PeekOrAdd(network(addr), limiter); ok {
		limiter = known
	}
	limiter.Reserve() // attempts made side by side run up a debt, so they gain nothing
}

func (f *failures) exceeded(addr netip.Addr) bool {
	limiter, known := f.allowance.Get(network(addr))
	return known && limiter.Tokens() < 1
}

// handshakes limits unauthenticated sockets per client address.
type handshakes struct {
	limit int
	mu    sync.Mutex
	open  map[netip.Addr]int
}

func newHandshakes(limit int) *handshakes {
	return &handshakes{limit: limit, open: map[netip.Addr]int{}}
}

func (h *handshakes) enter(addr netip.Addr) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	if addr = network(addr); h.open[addr] >= h.limit {
		return false
	}
	h.open[addr]++
	return true
}

func (h *handshakes) leave(addr netip.Addr) {
	h.mu.Lock()
	defer h.mu.Unlock()
	addr = network(addr)
	if h.open[addr]--; h.open[addr] == 0 {
		delete(h.open, addr)
	}
}
