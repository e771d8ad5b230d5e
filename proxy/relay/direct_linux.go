//go:build amd64 || arm64

package relay

import (
	"io"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"syscall"
	"unsafe"
)

// A directConn is a TCP connection that makes its own system calls. So it can read
// ahead without holding a buffer while it waits, and write without waiting at all.
//
// It makes them without telling the scheduler. Its socket never blocks, so there is
// nothing to tell, and telling wakes the runtime's monitor thread, which adds over
// a tenth to the cost of a call. Waiting, deadlines and closing are still the runtime's.
type directConn struct {
	*net.TCPConn
	raw syscall.RawConn

	in, out   transfer
	buffer    *[batchBytes]byte // under in's lock, as is
	ahead     []byte            // the part of it that is yet to be read
	unclaimed atomic.Int64      // see claim
}

// A transfer holds the argument and results of one direction's system call, so
// that no closure has to be allocated for them.
type transfer struct {
	sync.Mutex
	try     func(fd uintptr) (done bool)
	data    []byte
	mayWait bool
	n       int
	errno   syscall.Errno
}

// direct returns a connection that is quicker, if conn is a bare socket.
func direct(conn net.Conn) net.Conn {
	tcp, ok := conn.(*net.TCPConn)
	if !ok {
		return conn
	}
	raw, err := tcp.SyscallConn()
	if err != nil {
		return conn
	}
	c := &directConn{TCPConn: tcp, raw: raw}
	c.in.try, c.out.try = c.tryRead, c.tryWrite
	return c
}

func (c *directConn) Read(p []byte) (int, error) {
	c.in.Lock()
	defer c.in.Unlock()
	if c.buffer != nil || len(p) == 0 {
		return c.readAhead(p), nil
	}
	c.in.data = p
	err := c.raw.Read(c.in.try)
	switch c.in.data = nil; {
	case err != nil:
		return 0, err
	case c.in.errno != 0:
		return 0, os.NewSyscallError("read", c.in.errno)
	case c.in.n == 0:
		return 0, io.EOF
	}
	return c.in.n, nil
}

func (c *directConn) tryRead(fd uintptr) (done bool) {
	into := c.in.data
	if len(into) < batchBytes/4 { // a larger read is not worth a copy
		c.buffer = newBatch()
		into = c.buffer[:]
	}
	c.in.move(syscall.SYS_RECVFROM, fd, into, 0)
	c.unclaimed.Store(int64(c.in.n))
	if c.buffer != nil {
		c.ahead = into[:c.in.n]
		c.in.n = c.readAhead(c.in.data)
	}
	return c.in.errno != syscall.EAGAIN
}

// readAhead moves what was read ahead to p, and gives up the buffer once it is empty.
func (c *directConn) readAhead(p []byte) int {
	n := copy(p, c.ahead)
	if c.ahead = c.ahead[n:]; len(c.ahead) == 0 && c.buffer != nil {
		batches.Put(c.buffer)
		c.buffer, c.ahead = nil, nil
	}
	return n
}

// WriteTo hides the socket's own, which would pass over what was read ahead.
func (c *directConn) WriteTo(w io.Writer) (int64, error) { return io.Copy(w, struct{ io.Reader }{c}) }

// claim accounts for n bytes of what last came from the kernel, and reports whether there were more.
func claim(conn net.Conn, n int) bool {
	c, ok := conn.(*directConn)
	return ok && c.unclaimed.Add(-int64(n)) > 0
}

func (c *directConn) Write(p []byte) (written int, err error) {
	c.out.Lock()
	defer c.out.Unlock()
	for written < len(p) && err == nil {
		var n int
		n, err = c.write(p[written:], true)
		written += n
	}
	return written, err
}

// offer hands the kernel as much of p as it has room for, and returns how much
// that was. An error counts as nothing, and shows when the rest is written.
func offer(conn net.Conn, p []byte) int {
	c, ok := conn.(*directConn)
	if !ok || len(p) == 0 {
		return 0
	}
	c.out.Lock()
	defer c.out.Unlock()
	n, _ := c.write(p, false)
	return n
}

// write writes as much of p as one system call will.
func (c *directConn) write(p []byte, mayWait bool) (int, error) {
	c.out.data, c.out.mayWait, c.out.n = p, mayWait, 0
	err := c.raw.Write(c.out.try)
	if c.out.data = nil; err == nil && c.out.errno != 0 {
		err = os.NewSyscallError("write", c.out.errno)
	}
	return c.out.n, err
}

func (c *directConn) tryWrite(fd uintptr) (done bool) {
	c.out.move(syscall.SYS_SENDTO, fd, c.out.data, syscall.MSG_NOSIGNAL)
	return c.out.errno != syscall.EAGAIN || !c.out.mayWait
}

// move makes a system call on p, which is not empty, until no signal interrupts it.
func (t *transfer) move(call, fd uintptr, p []byte, flags uintptr) {
	for t.n, t.errno = 0, syscall.EINTR; t.errno == syscall.EINTR; {
		n, _, errno := syscall.RawSyscall6(call, fd, uintptr(unsafe.Pointer(&p[0])), uintptr(len(p)), flags, 0, 0) //nolint:gosec // as in syscall.Read
		if t.errno = errno; errno == 0 {
			t.n = int(n)
		}
	}
}
