package relay

import (
	"io"
	"runtime/debug"
	"sync"
	"time"
)

const (
	// pooledBytes is the size of the largest buffer that is used again.
	pooledBytes = 256 << 10
	// A buffer of largeBytes goes back to the system once there has been no other for quiet.
	largeBytes = 2 << 20
	quiet      = 2 * time.Second
)

// reclaim returns the memory of large messages. An idle process would otherwise
// keep it for minutes, until the runtime's next collection and beyond.
var reclaim = sync.OnceValue(func() *time.Timer { return time.AfterFunc(quiet, debug.FreeOSMemory) })

// A Message is the text of one WebSocket message, in a buffer from a pool.
type Message struct {
	Data []byte
	kept bool

	quota *Quota
	taken int // from quota, until the message is released
}

var messages = sync.Pool{New: func() any { return &Message{Data: make([]byte, 0, 4<<10)} }}

// NewMessage returns an empty message to append to.
func NewMessage() *Message {
	m, _ := messages.Get().(*Message)
	return m
}

// Keep lets m.Data, and slices of it, be used for as long as anyone likes.
func (m *Message) Keep() { m.kept = true }

// Release gives the buffer back, unless it is kept.
func (m *Message) Release() {
	m.quota.Give(m.taken)
	m.quota, m.taken = nil, 0
	if !m.kept && cap(m.Data) <= pooledBytes {
		m.Data = m.Data[:0]
		messages.Put(m)
	} else if cap(m.Data) >= largeBytes {
		reclaim().Reset(quiet)
	}
}

// makeRoom doubles the buffer if it is full, and reports whether the quota allows that much.
func (m *Message) makeRoom() bool {
	size := cap(m.Data)
	if len(m.Data) == size {
		size *= 2
	}
	if len(m.Data) > SmallBytes && size > m.taken {
		if !m.quota.Take(size - m.taken) {
			return false
		}
		m.taken = size
	}
	if size > cap(m.Data) {
		m.Data = append(make([]byte, 0, size), m.Data...)
	}
	return true
}

func readMessage(r io.Reader, quota *Quota) (*Message, error) {
	m := NewMessage()
	m.quota = quota
	for {
		if !m.makeRoom() {
			m.Release()
			return nil, errOverQuota
		}
		n, err := r.Read(m.Data[len(m.Data):cap(m.Data)])
		m.Data = m.Data[:len(m.Data)+n]
		// Only a bare EOF ends a message; a wrapped one is a broken connection.
		if err == io.EOF {
			return m, nil
		}
		if err != nil {
			m.Release()
			return nil, err
		}
	}
}
