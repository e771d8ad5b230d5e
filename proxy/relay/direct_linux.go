//go:build amd64 || arm64

package relay

import (
	"io"
	"net"
	"os"
	"sync"
	"syscall"
	"unsafe"
)

// A directConn is a TCP connection that makes its system calls without telling
// the scheduler. Its socket never blocks, so there is nothing to tell, and telling
// wakes the runtime's monitor thread, which costs about as much as checking a
// frame does. Waiting, deadlines and closing are still the runtime's.
type directConn struct {
	*net.TCPConn
	in, out transfer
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
	c := &directConn{
		TCPConn: tcp,
		in:      transfer{name: "read", call: syscall.SYS_RECVFROM, poll: raw.Read},
		out:     transfer{name: "write", call: syscall.SYS_SENDTO, flags: syscall.MSG_NOSIGNAL, poll: raw.Write},
	}
	c.in.step, c.out.step = c.in.try, c.out.try
	return c
}

func (c *directConn) Read(p []byte) (int, error) {
	c.in.Lock()
	defer c.in.Unlock()
	n, err := c.in.move(p, true)
	if n == 0 && err == nil && len(p) > 0 {
		err = io.EOF
	}
	return n, err
}

func (c *directConn) Write(p []byte) (written int, err error) {
	c.out.Lock()
	defer c.out.Unlock()
	for written < len(p) {
		n, err := c.out.move(p[written:], true)
		if written += n; err != nil {
			return written, err
		}
	}
	return written, nil
}

// offer hands the kernel as much of p as it has room for, and returns how much
// that was. An error counts as nothing, and shows when the rest is written.
func offer(conn net.Conn, p []byte) int {
	c, ok := conn.(*directConn)
	if !ok {
		return 0
	}
	c.out.Lock()
	defer c.out.Unlock()
	n, _ := c.out.move(p, false)
	return n
}

// A transfer is one direction of a socket. It holds the arguments and results of
// the call in progress, so that no closure has to be allocated for them.
type transfer struct {
	name        string
	call, flags uintptr
	poll        func(step func(fd uintptr) bool) error // repeats step whenever the socket is ready, until it is done
	step        func(fd uintptr) (done bool)

	sync.Mutex
	data    []byte
	mayWait bool
	n       int
	errno   syscall.Errno
}

// move transfers as much of p as one system call will.
func (t *transfer) move(p []byte, mayWait bool) (int, error) {
	if len(p) == 0 {
		return 0, nil
	}
	t.data, t.mayWait, t.n = p, mayWait, 0
	err := t.poll(t.step)
	if t.data = nil; err == nil && t.errno != 0 {
		err = os.NewSyscallError(t.name, t.errno)
	}
	return t.n, err
}

func (t *transfer) try(fd uintptr) (done bool) {
	for {
		n, _, errno := syscall.RawSyscall6(t.call, fd, uintptr(unsafe.Pointer(&t.data[0])), uintptr(len(t.data)), t.flags, 0, 0) //nolint:gosec // as in syscall.Read
		if t.errno = errno; errno == 0 {
			t.n = int(n)
		}
		if errno != syscall.EINTR {
			return errno != syscall.EAGAIN || !t.mayWait
		}
	}
}
