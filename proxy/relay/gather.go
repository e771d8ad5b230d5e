package relay

import (
	"errors"
	"net"
	"sync"
	"time"
)

const (
	// batchBytes is the most that is read ahead, or gathered for one write.
	batchBytes = 64 << 10
	// batchTime is the longest that a message waits for those behind it.
	batchTime = time.Millisecond
)

// batches holds buffers that a connection has only while there is data in them.
var batches = sync.Pool{New: func() any { return new([batchBytes]byte) }}

func newBatch() *[batchBytes]byte {
	b, _ := batches.Get().(*[batchBytes]byte)
	return b
}

// A gatherer is a connection that joins writes, since each costs a system call:
// the pieces of one message, and the messages of a batch.
type gatherer struct {
	net.Conn

	mu       sync.Mutex
	messages int  // that are being written
	batching bool // until timer fires, at the latest
	timer    *time.Timer
	buffer   *[batchBytes]byte
	used     int
	err      error // of a write that was put off
}

// beginMessage puts off writes until endMessage.
func (g *gatherer) beginMessage() {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.messages++
}

func (g *gatherer) endMessage() error {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.messages--; !g.batching {
		g.flush()
	}
	return g.err
}

// beginBatch puts off writes until endBatch, or for batchTime: the next message
// may turn out to be incomplete, or have to wait for the answer to an earlier one.
func (g *gatherer) beginBatch() {
	g.mu.Lock()
	defer g.mu.Unlock()
	switch {
	case g.batching:
	case g.timer == nil:
		g.timer = time.AfterFunc(batchTime, g.endBatch)
	default:
		g.timer.Reset(batchTime)
	}
	g.batching = true
}

// endBatch leaves a failure to the next write, and to whoever reads the connection.
func (g *gatherer) endBatch() {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.batching {
		g.batching = false
		g.timer.Stop()
		g.flush()
	}
}

func (g *gatherer) Write(p []byte) (int, error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	now := g.messages == 0 && !g.batching || len(p) >= batchBytes
	if now || g.used+len(p) > batchBytes {
		g.flush()
	}
	switch {
	case g.err != nil:
		return 0, g.err
	case now:
		return g.Conn.Write(p)
	case g.buffer == nil:
		g.buffer = newBatch()
	}
	g.used += copy(g.buffer[g.used:], p)
	return len(p), nil
}

// flush needs mu.
func (g *gatherer) flush() {
	if g.buffer != nil {
		_, g.err = g.Conn.Write(g.buffer[:g.used])
		batches.Put(g.buffer)
		g.buffer, g.used = nil, 0
	}
}

// Close writes what is gathered, which may end in a close frame. It does not wait
// long for a peer that has stopped reading.
func (g *gatherer) Close() error {
	_ = g.SetWriteDeadline(time.Now().Add(cutOff / 5)) // it fails only if the connection is closed
	g.mu.Lock()
	defer g.mu.Unlock()
	g.flush()
	err := errors.Join(g.err, g.Conn.Close())
	g.err = net.ErrClosed
	return err
}
