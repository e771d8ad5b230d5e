//go:build !unix

package relay

import "net"

// Without non-blocking writes, everything goes through the spool's queue.
type directWriter struct{}

func newDirectWriter(net.Conn) *directWriter { return nil }

func (*directWriter) write([]byte) int { return 0 }
