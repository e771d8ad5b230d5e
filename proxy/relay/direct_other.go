//go:build !linux || !(amd64 || arm64)

package relay

import "net"

func direct(conn net.Conn) net.Conn { return conn }

// offer takes nothing, so everything goes through the spool's queue, as it does with TLS.
func offer(net.Conn, []byte) int { return 0 }
