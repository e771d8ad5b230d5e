//go:build !linux || !(amd64 || arm64)

package relay

import "net"

func direct(conn net.Conn) net.Conn { return conn }

// offer takes nothing, so everything goes through the spool's queue.
func offer(net.Conn, []byte) int { return 0 }

func claim(net.Conn, int) bool { return false }
