//go:build unix

package relay

import (
	"net"
	"syscall"
)

// A directWriter hands a connection's kernel buffer as much as it has room for.
type directWriter struct {
	conn syscall.RawConn
	try  func(fd uintptr) bool // made once, so that writing does not allocate
	data []byte
	n    int
}

// newDirectWriter returns nil for a connection that is not a bare socket, such as TLS.
func newDirectWriter(conn net.Conn) *directWriter {
	socket, ok := conn.(syscall.Conn)
	if !ok {
		return nil
	}
	raw, err := socket.SyscallConn()
	if err != nil {
		return nil
	}
	w := &directWriter{conn: raw}
	w.try = func(fd uintptr) bool {
		w.n, _ = syscall.Write(int(fd), w.data)
		return true
	}
	return w
}

// write returns how much of p it wrote. An error counts as nothing written, and
// shows when the rest is written the ordinary way.
func (w *directWriter) write(p []byte) int {
	w.data, w.n = p, 0
	_ = w.conn.Write(w.try)
	w.data = nil
	return max(w.n, 0)
}
