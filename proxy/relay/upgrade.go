package relay

import (
	"bufio"
	"cmp"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/http"
)

// This file puts the package's connections under the WebSocket library:
//
//	to a caller:     library, gatherer, TLS if any, spool, directConn
//	to the gateway:  library, gatherer, TLS if any, directConn

// headerBytes is room for a frame's header, or a whole control frame. The library needs
// no larger buffers where the connection has its own, and would keep them while idle.
const headerBytes = 256

// UnderTLS returns the listener to give to [tls.NewListener]. It lets [Accept] put its
// spool below TLS, where it can tell that the kernel will take a write at once.
func UnderTLS(l net.Listener) net.Listener { return underTLS{l} }

type underTLS struct{ net.Listener }

// A replaceable is a connection that can be exchanged while nobody uses it.
type replaceable struct{ net.Conn }

func (l underTLS) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return &replaceable{conn}, nil
}

// A recordSpool is a spool below TLS, which answers each key update with a short
// record that no [Socket] has admitted. Like pongs, those must not pile up.
type recordSpool struct{ *spool }

func (s recordSpool) Write(record []byte) (int, error) {
	const keyUpdateBytes = 27
	if len(record) <= keyUpdateBytes {
		if err := s.admit(0); err != nil {
			return 0, err
		}
	}
	return s.spool.Write(record)
}

// belowTLS returns the connection that carries conn's bytes.
func belowTLS(conn net.Conn) net.Conn {
	if secure, ok := conn.(*tls.Conn); ok {
		return secure.NetConn()
	}
	return conn
}

// A hijacker hands the library a caller's connection.
type hijacker struct {
	http.ResponseWriter
	socket *Socket
}

func (h hijacker) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	conn, buffers, err := http.NewResponseController(h.ResponseWriter).Hijack()
	if err != nil {
		return nil, nil, err
	}
	if err := buffers.Flush(); err != nil {
		return nil, nil, errors.Join(err, conn.Close())
	}
	s := h.socket
	if below, ok := belowTLS(conn).(*replaceable); ok {
		s.conn = direct(below.Conn)
		s.out.Conn, below.Conn = conn, recordSpool{s.spool}
	} else {
		s.conn = direct(conn)
		s.out.Conn = s.spool
	}
	s.spool.Conn = s.conn
	in := buffers.Reader
	if in.Buffered() == 0 {
		in = bufio.NewReaderSize(&s.out, headerBytes)
	}
	return &s.out, bufio.NewReadWriter(in, bufio.NewWriterSize(&s.out, headerBytes)), nil
}

// An upgrader hands the library a connection to the gateway.
type upgrader struct {
	transport http.RoundTripper
	socket    *Socket
}

func (u upgrader) RoundTrip(r *http.Request) (*http.Response, error) {
	response, err := cmp.Or(u.transport, http.DefaultTransport).RoundTrip(r)
	if s := u.socket; err == nil && response.StatusCode == http.StatusSwitchingProtocols && s.conn != nil {
		if body, ok := response.Body.(io.ReadWriteCloser); ok {
			s.out.Conn = upgraded{s.conn, body}
			response.Body = &s.out
		}
	}
	return response, err
}

// An upgraded connection is read through its response's body, which may hold its first bytes.
type upgraded struct {
	net.Conn
	body io.Reader
}

func (u upgraded) Read(p []byte) (int, error) { return u.body.Read(p) }
