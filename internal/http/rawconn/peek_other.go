//go:build !unix

package rawconn

import "syscall"

// peek cannot look without blocking here. A closed connection shows when it is used.
func peek(uintptr) error { return syscall.EAGAIN }
