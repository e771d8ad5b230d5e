package relay

import (
	"bytes"
	"crypto/rand"
	"io"
	"net"
	"testing"

	"golang.org/x/net/nettest"
)

func directPair() (a, b net.Conn, stop func(), err error) {
	listener, err := nettest.NewLocalListener("tcp4")
	if err != nil {
		return nil, nil, nil, err
	}
	defer listener.Close()
	if a, err = net.Dial("tcp", listener.Addr().String()); err != nil { //nolint:noctx // loopback answers at once
		return nil, nil, nil, err
	}
	b, err = listener.Accept()
	return direct(a), direct(b), func() { _, _ = a.Close(), b.Close() }, err
}

func TestDirectConnIsAConn(t *testing.T) { nettest.TestConn(t, directPair) }

func TestSpoolTakesMoreThanTheKernelAndLosesNothing(t *testing.T) {
	near, far, stop, err := directPair()
	if err != nil {
		t.Fatal(err)
	}
	defer stop()
	s, sent := &spool{Conn: near}, make([]byte, 32<<20)
	_, _ = rand.Read(sent)

	sizes := []int{100_003, 7, 9000, 9000, chunkBytes, 1, 3<<20 + 1}
	for i, rest := 0, sent; len(rest) > 0; i++ { // with nobody reading
		n, err := s.Write(rest[:min(len(rest), sizes[i%len(sizes)])])
		if rest = rest[n:]; err != nil {
			t.Fatal(err)
		}
	}
	if err := s.Close(); err != nil {
		t.Fatal(err)
	}

	if got, err := io.ReadAll(far); err != nil || !bytes.Equal(got, sent) {
		t.Errorf("%d of %d bytes arrived, or not in order: %v", len(got), len(sent), err)
	}
}
