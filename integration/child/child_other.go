//go:build !linux

package child

import "syscall"

// Only Linux can ask for this. Elsewhere a child shares our process group, so
// an interrupt at the terminal still reaches it.
func dieWithParent() *syscall.SysProcAttr {
	return nil
}
