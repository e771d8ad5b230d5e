package relay

import (
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// linger is how long a closed spool goes on trying to deliver its backlog.
const linger = 10 * time.Second

// A spool is a connection whose Write never blocks. What the kernel will not
// take at once is queued, and a goroutine that lives only as long as the queue
// writes it out. A caller that keeps up thus costs neither a copy nor a hand-off.
type spool struct {
	net.Conn
	limit  int
	queued atomic.Int64
	quota  atomic.Pointer[Quota] // of which it uses queued; both change under mu

	mu       sync.Mutex
	backlog  net.Buffers
	draining bool
	closed   bool
}

// admit returns why n more bytes are too many, or nil. An empty queue takes any
// one message for which the quota has room.
func (s *spool) admit(n int) error {
	switch queued := int(s.queued.Load()); {
	case queued > 0 && queued+n > s.limit:
		return errSlow
	case queued+n > SmallBytes && !s.quota.Load().has(n):
		return errOverQuota
	}
	return nil
}

func (s *spool) charge(quota *Quota) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.quota.Store(quota)
	quota.add(int(s.queued.Load()))
}

// count changes the number of bytes queued. It needs mu.
func (s *spool) count(n int) {
	s.queued.Add(int64(n))
	s.quota.Load().add(n)
}

// Write takes a long p in pieces, so that the first are on their way while the
// others are queued. The writers above a spool take turns, so none can come between.
func (s *spool) Write(p []byte) (written int, _ error) {
	for piece := range slices.Chunk(p, 16*chunkBytes) {
		if err := s.send(piece); err != nil {
			return written, err
		}
		written += len(piece)
	}
	return written, nil
}

func (s *spool) send(p []byte) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return net.ErrClosed
	}
	if !s.draining {
		if p = p[offer(s.Conn, p):]; len(p) == 0 {
			return nil
		}
		s.draining = true
		go s.drain()
	}
	s.count(len(p))
	for len(p) > 0 {
		p = s.queue(p)
	}
	return nil
}

// queue copies the start of p to the backlog, and returns the rest. It needs mu.
func (s *spool) queue(p []byte) []byte {
	const short = chunkBytes / 4 // too little to hold a chunk for
	var last []byte
	if len(s.backlog) > 0 {
		last = s.backlog[len(s.backlog)-1]
	}
	n := len(p)
	switch {
	case cap(last) == chunkBytes && len(last) < chunkBytes:
		n = min(n, chunkBytes-len(last))
	case last != nil && len(last)+n < short:
	case n < short:
		last, s.backlog = nil, append(s.backlog, nil)
	default:
		last, s.backlog, n = newChunk(), append(s.backlog, nil), min(n, chunkBytes)
	}
	s.backlog[len(s.backlog)-1] = append(last, p[:n]...)
	return p[n:]
}

func (s *spool) drain() {
	for backlog := s.take(); backlog != nil; backlog = s.take() {
		for i, chunk := range backlog {
			if _, err := s.Conn.Write(chunk); err != nil {
				s.drop()
				break
			}
			s.mu.Lock()
			s.count(-len(chunk))
			s.mu.Unlock()
			freeChunk(chunk)
			backlog[i] = nil
		}
	}
}

// take returns the backlog, or nil when the drain is over.
func (s *spool) take() net.Buffers {
	s.mu.Lock()
	backlog, closed := s.backlog, s.closed
	s.backlog, s.draining = nil, backlog != nil
	if backlog == nil {
		s.count(-int(s.queued.Load())) // what was dropped
	}
	s.mu.Unlock()
	if backlog == nil && closed {
		_ = s.Conn.Close()
	}
	return backlog
}

// SetWriteDeadline does nothing: no Write waits, and the backlog must outlast the
// deadline that TLS sets as it closes.
func (*spool) SetWriteDeadline(time.Time) error { return nil }

// Close ends reading at once, and the connection when the backlog is out.
func (s *spool) Close() error {
	s.mu.Lock()
	draining, again := s.draining, s.closed
	s.closed = true
	s.mu.Unlock()
	switch {
	case again:
		return nil
	case !draining:
		return s.Conn.Close()
	}
	_ = s.Conn.SetWriteDeadline(time.Now().Add(linger))
	return s.SetReadDeadline(time.Now())
}

// drop ends the connection without its backlog.
func (s *spool) drop() {
	s.mu.Lock()
	s.closed, s.backlog = true, nil
	s.mu.Unlock()
	sever(s.Conn)
}

// sever closes a connection without waiting for its peer.
func sever(conn net.Conn) {
	_ = belowTLS(conn).Close() // or TLS would wait five seconds to say goodbye
}
