package gate

import (
	"errors"
	"io"
	"net/http"
	"net/netip"
	"os"
	"sync"
	"sync/atomic"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"golang.org/x/time/rate"

	"scopegate/frames"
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

// slowestBody is the least pace of a request body, in bytes a second.
const slowestBody = 4 << 10

var errBodyTooSlow = frames.Errorf(frames.CodeInvalid, "BODY_TIMEOUT", "the request body stalled for longer than SCOPEGATE_HANDSHAKE_TIMEOUT")

// A pacedBody is a request body that may fall only so far behind the least
// pace. Otherwise a trickle would hold one of the connections for ever. Only
// time spent waiting for the caller counts.
type pacedBody struct {
	io.ReadCloser
	conn       *http.ResponseController
	most, left time.Duration
	ended      atomic.Bool // the connection's deadline is no longer the body's to set
}

func paced(w http.ResponseWriter, body io.ReadCloser, slack time.Duration) io.ReadCloser {
	if body == http.NoBody {
		return body
	}
	b := &pacedBody{ReadCloser: body, conn: http.NewResponseController(w), most: slack, left: slack}
	_ = b.conn.SetReadDeadline(time.Now().Add(slack)) // net/http waits even for a body that nobody reads
	return b
}

func (b *pacedBody) Read(p []byte) (int, error) {
	start := time.Now()
	if !b.ended.Load() {
		_ = b.conn.SetReadDeadline(start.Add(b.left)) // if it is broken, the read says so
	}
	n, err := b.ReadCloser.Read(p)
	b.left = min(b.most, b.left-time.Since(start)+time.Duration(n)*time.Second/slowestBody)
	if err != nil {
		b.ended.Store(true)
	}
	if errors.Is(err, os.ErrDeadlineExceeded) {
		err = errBodyTooSlow
	}
	return n, err
}

func (b *pacedBody) Close() error {
	b.ended.Store(true)
	return b.ReadCloser.Close()
}
