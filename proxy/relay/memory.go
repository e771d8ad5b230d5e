package relay

import (
	"runtime"
	"runtime/debug"
	"sync"
	"time"
)

// Fresh memory costs more than copying does, since the system must hand over
// each page of it. So large messages use the same memory again while they keep
// coming, and it goes back to the system when they stop.
const (
	chunkBytes = 64 << 10
	// A buffer of largeBytes goes back to the system once there has been no other for quiet.
	largeBytes = 2 << 20
	quiet      = 2 * time.Second
)

// chunks hold a large message piece by piece: while its size is not yet known,
// and while it waits for a caller to read it.
var chunks = sync.Pool{New: func() any { return new([chunkBytes]byte) }}

func newChunk() []byte {
	chunk, _ := chunks.Get().(*[chunkBytes]byte)
	return chunk[:0]
}

// freeChunk takes back a buffer that nobody refers to any more, if it is the size of a chunk.
func freeChunk(buffer []byte) {
	if cap(buffer) == chunkBytes {
		chunks.Put((*[chunkBytes]byte)(buffer[:chunkBytes]))
	}
}

// spares are large buffers that are not in use: enough for one message and its rewritten form.
var spares = make(chan []byte, 2)

// newBuffer returns an empty buffer for size bytes, and not many more.
func newBuffer(size int) []byte {
	for tries := 0; size >= largeBytes && tries < cap(spares); tries++ {
		if spare := takeSpare(); size <= cap(spare) && cap(spare) <= size+size/4 {
			return spare[:0]
		}
	}
	return make([]byte, 0, (size+chunkBytes-1)/chunkBytes*chunkBytes)
}

func takeSpare() []byte {
	select {
	case spare := <-spares:
		return spare
	default:
		return nil
	}
}

// freeLarge takes back a large buffer that nobody refers to any more.
func freeLarge(buffer []byte) {
	select {
	case spares <- buffer:
	default:
	}
}

// reclaim returns the memory of large messages. An idle process would otherwise
// keep it for minutes, until the runtime's next collection and beyond.
var reclaim = sync.OnceValue(func() *time.Timer {
	return time.AfterFunc(quiet, func() {
		for range cap(spares) {
			takeSpare()
		}
		runtime.GC() // what is in a pool outlives one collection
		debug.FreeOSMemory()
	})
})
